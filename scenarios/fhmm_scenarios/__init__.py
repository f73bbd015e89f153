"""Bundled networks. The public names are those of `fhmm_idm`."""
