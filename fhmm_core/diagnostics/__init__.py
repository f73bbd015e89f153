"""What to know of a fit: convergence, warnings and the summary."""
