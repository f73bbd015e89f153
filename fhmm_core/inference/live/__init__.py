"""The filter for live feeds: vehicles that report one sample at a time, at any rate."""
