"""Scoring models on episodes that they have not seen."""
