"""Fit the bundled models acc-short and acc-long. docs/default-model.md describes them."""

import warnings

import numpy as np
import pandas as pd
from build_default_model import FOLDER, thinned

import fhmm_idm
from fhmm_core.calibration.closed_loop.search import tune
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.model.file import BUNDLED_MODELS
from fhmm_core.model.tuning import BUNDLED_STARTS
from fhmm_core.support.workers import available_cores

# Each one's files, with the seconds of each platoon that tuning drives. So it has room for all.
FILES = {
    "acc-short": {"acc-short-zalazone": np.inf, "acc-short-astazero": 580.0},
    "acc-long": {"acc-long-zalazone": np.inf, "acc-long-astazero": 950.0},
}
# Following says little of how the free acceleration falls with speed, so that is not tuned.
ASSUMED = {"speed_scale_mps": BUNDLED_STARTS.speed_scale_mps}
DRAWS, STRIDE, TUNING_ROUNDS = 3584, 64, 30


def platoons(seconds: dict[str, float]) -> Episodes:
    tables = []
    for name, most_s in seconds.items():
        table = pd.read_csv(FOLDER / "platoons" / f"{name}.csv")
        since_s = table.time_s - table.groupby("platoon_id").time_s.transform("min")
        tables.append(table[since_s <= most_s])
    return load_episodes(tables, 0.2)


def main() -> None:
    warnings.filterwarnings("ignore", "The model is not tuned")
    for name, seconds in FILES.items():
        episodes, lines = platoons(dict.fromkeys(seconds, np.inf)), platoons(seconds)
        # A machine has one way of driving.
        model = thinned(
            fhmm_idm.calibrate(episodes, regimes=1, draws=DRAWS, tuning_rounds=0), STRIDE
        )
        model = tune(
            model, episodes, TUNING_ROUNDS, available_cores(), fixed=ASSUMED, platoons=lines
        )
        fhmm_idm.save_model(model, BUNDLED_MODELS[name])
    print("Now run scripts/fit_bundled_for_sumo.py acc-short acc-long.")


if __name__ == "__main__":
    main()
