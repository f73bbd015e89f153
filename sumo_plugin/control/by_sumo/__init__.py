"""`--control sumo`: SUMO's car-following model drives, with each driver's gaps and regime."""
