"""Settling signs, units and the meaning of a gap by physics."""
