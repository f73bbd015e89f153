"""Closed-loop tuning: adjusting a fitted model until it drives like its recordings."""
