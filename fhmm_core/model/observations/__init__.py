"""The observation models: what a regime explains of a recording. Each has a module."""
