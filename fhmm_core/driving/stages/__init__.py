"""The driver's rules, a file for each stage. None imports another; `driving.step` runs them."""
