"""The figures, which `fhmm_idm.figures` makes public."""
