"""Giving each row its direction of travel and its leader."""
