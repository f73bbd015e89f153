"""The model, its calibration and its driver. The public names are those of `fhmm_idm`."""
