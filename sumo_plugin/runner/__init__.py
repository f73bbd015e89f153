"""A whole run, in a process of its own, and its files."""
