"""The model's equations, the records of a fit, its file and the bundled model."""
