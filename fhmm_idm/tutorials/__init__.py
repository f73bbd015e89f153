"""The inputs of the demo and the tutorials. All are simulated or made up."""
