"""Fit the bundled model `default`, and thin it. docs/default-model.md gives the reasons."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fhmm_idm
from fhmm_core.model.file import BUNDLED_MODEL
from fhmm_core.model.records import Parameters, SampleStatistics

DRAWS_KEPT = 25
MOST_BYTES = 500_000
TRACK_S = (1200, 1260)  # about as long as an I-80 pair, at speeds that the other data lack
PRIORS = {"theta": {"lower": {"v_f": 32.0}}}


def main() -> None:
    folder = Path(os.environ.get("FHMM_IDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    track = pd.read_csv(folder / "episodes" / "astazero.csv")
    track = track[track.time_s.between(*TRACK_S, inclusive="neither")]
    data = [folder / "episodes" / "i80-train.csv", track, folder / "episodes" / "vicolungo.csv"]
    model = fhmm_idm.calibrate(data, preset="drive", priors=PRIORS, tuning_rounds=100)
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
