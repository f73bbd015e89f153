"""Completing checked rows, joining them into the episode table, and resampling it."""
