"""One driver's step. `stages/` holds its rules, and `step` runs them in order."""
