"""Fit the bundled model `default`, and thin it to under 500 kB. docs/default-model.md is its page."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import fhmm_idm
from fhmm_core.model import Parameters, SampleStatistics
from fhmm_core.model_file import BUNDLED_MODEL

FILES = ("i80-train.csv", "astazero.csv", "vicolungo.csv")
DRAWS_KEPT = 32
MOST_BYTES = 500_000


def main() -> None:
    folder = Path(os.environ.get("FHMM_IDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    data = [folder / "episodes" / name for name in FILES]
    model = fhmm_idm.calibrate(data, burn_in=1500, draws=3200, tuning_rounds=120)
    thinned = np.s_[:, :: model.posterior.sigma.shape[1] // DRAWS_KEPT]
    model = replace(
        model,
        posterior=Parameters(*(values[thinned] for values in model.posterior)),
        statistics=SampleStatistics(*(values[thinned] for values in model.statistics)),
    )
    fhmm_idm.save_model(model, BUNDLED_MODEL)
    size = BUNDLED_MODEL.stat().st_size
    print(f"Wrote {BUNDLED_MODEL}, {size:,} bytes.")
    if size >= MOST_BYTES:
        raise SystemExit("That is too large; lower DRAWS_KEPT.")


if __name__ == "__main__":
    main()
