"""Driving runs and measuring them, in compiled code or in SUMO."""
