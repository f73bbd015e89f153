"""Fit the bundled models' drivers for `--control sumo`. Run it when a model or a driver changes."""

import json

from fhmm_core.model.file import BUNDLED_MODELS, load_model
from fhmm_core.model.fingerprint import driving_fingerprint
from sumo_plugin.flows.krauss_fit import BUNDLED_FITS, fit


def main() -> None:
    fits = {}
    for name in BUNDLED_MODELS:
        factors, misses = fit(model := load_model(name))
        print(f"{name}: factors {factors}, last round off by {misses.round(3)}", flush=True)
        fits[driving_fingerprint(model)] = factors.tolist()
    BUNDLED_FITS.write_text(json.dumps(fits) + "\n")


if __name__ == "__main__":
    main()
