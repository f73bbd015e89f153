"""The model as a driver: one compiled step, and everything that calls it."""
