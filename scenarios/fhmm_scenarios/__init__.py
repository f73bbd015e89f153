"""Safety studies, and the bundled SUMO networks."""
