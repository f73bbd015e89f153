"""Rearranging recordings of other shapes into tables with a row for each vehicle and time."""
