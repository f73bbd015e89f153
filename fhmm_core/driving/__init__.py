"""Letting a fitted model drive."""
