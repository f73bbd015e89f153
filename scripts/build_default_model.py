"""Fit the bundled model `default`, and thin it. docs/default-model.md gives the reasons."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fhmm_idm
from fhmm_core.model import Parameters, SampleStatistics
from fhmm_core.model_file import BUNDLED_MODEL

DRAWS_KEPT = 25
MOST_BYTES = 500_000
TRACK_S = 375  # as long as each motorway driver was recorded
PRIORS = {"theta": {"lower": {"v_f": 32.0}}}


def main() -> None:
    folder = Path(os.environ.get("FHMM_IDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    track = pd.read_csv(folder / "episodes" / "astazero.csv")
    track = track[track.time_s > track.time_s.max() - TRACK_S]
    data = [folder / "episodes" / "i80-train.csv", track, folder / "episodes" / "vicolungo.csv"]
    model = fhmm_idm.calibrate(data, priors=PRIORS, burn_in=1500, draws=3200, tuning_rounds=120)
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
