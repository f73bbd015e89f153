"""HTML reports. `drawing` makes the figures, and each chapter arranges them with its tables."""
