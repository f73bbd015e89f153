"""Puts the model's drivers into a running SUMO. The public names are those of `fhmm_idm`."""
