"""Many seeds of one configuration, beside a baseline and measured counts."""
