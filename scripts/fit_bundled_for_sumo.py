"""Fit the bundled models' drivers for `--control sumo`. Run it when a model or a driver changes.

usage: fit_bundled_for_sumo.py [NAME...]        (by default all; the others keep their fits)
"""

import json
import sys

from fhmm_core.model.file import BUNDLED_MODELS, load_model
from fhmm_core.model.fingerprint import driving_fingerprint
from sumo_plugin.flows.krauss_fit import BUNDLED_FITS, NOTABLE_MISS, fit


def main() -> None:
    fits, before = {}, json.loads(BUNDLED_FITS.read_text())
    for name in BUNDLED_MODELS:
        fingerprint = driving_fingerprint(model := load_model(name))
        if name in (sys.argv[1:] or BUNDLED_MODELS):
            factors, misses = fit(model)
            print(f"{name}: factors {factors}, last round off by {misses.round(3)}", flush=True)
            if abs(misses).max() <= NOTABLE_MISS:  # otherwise users fit it again, and are warned
                before[fingerprint] = factors.tolist()
        if fingerprint in before:
            fits[fingerprint] = before[fingerprint]
    BUNDLED_FITS.write_text(json.dumps(fits) + "\n")


if __name__ == "__main__":
    main()
