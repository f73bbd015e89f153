"""Fit the bundled model `default`, and thin it. docs/default-model.md gives the reasons."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import fhmm_idm
from fhmm_core.calibration.closed_loop.recorded_starts import fit_starts
from fhmm_core.calibration.closed_loop.search import tune
from fhmm_core.calibration.leader_fit import fit_leader_model
from fhmm_core.data.episodes import Episodes
from fhmm_core.data.loading import load_episodes
from fhmm_core.model.file import BUNDLED_MODELS
from fhmm_core.model.parameters import Parameters, SampleStatistics
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import BUNDLED_STARTS
from fhmm_core.support.workers import available_cores

FOLDER = Path(os.environ.get("FHMM_IDM_DATA", Path(__file__).parents[2] / "shared" / "data"))
SOURCES = ("i80-train", "i80-hov-train", "astazero", "vicolungo", "zalazone", "arizona-ring")
SPEED_EDGES_MPS = (5, 10, 16, 25)
RANGE_S = 1800.0  # the most that each range of speeds gives
PIECE_RANGE_S = (10.0, 80.0)
CAR_POOL_SMOOTHING_ROWS = 10  # the standard deviation, at 10 Hz
PRIORS = {"theta": {"mean": {"v_f": 44}}, "transition": {"weight_s": 300}}
# Left to itself, tuning suits the gaps as recorded, which the match then shortens. These come from
# a search that kept the capacity at its goal, on the two training files with many drivers.
HELD_PARAMETERS = {
    "s0": 1.05,
    "a_max": 1.07,
    "b": 0.89,
    "contrast": 1.0,
    "drift": 0.0,
    "relative_speed_gain_per_s": 0.0,
    "sigma": 0.45,
    "memory": 2.3,
    "immediate_share": 1.0,
    "driver_effect": 0.75,
    "observation": 0.71,
    "accepted_share": 0.09,
    "drift_time_s": 60.0,
    "noise_period_s": 6.5,
    "noise_damping_s": 0.65,
    "speed_scale_mps": 21.0,
}
DISCHARGE_TIME_GAP_S = 1.05  # assumed, and then scaled by the match
FLOWS = {"saturation_flow_veh_h": 1900, "capacity_veh_h": 2020}
DRAWS, DRAWS_KEPT, TUNING_ROUNDS = 2048, 64, 12
MOST_BYTES = 500_000


def recordings(step_s: float) -> Episodes:
    tables = {name: pd.read_csv(FOLDER / "episodes" / f"{name}.csv") for name in SOURCES}
    # Its speeds hold the jitter of video tracking, which the drivers would otherwise imitate.
    speeds = tables["i80-hov-train"].groupby("episode_id")[["speed_mps", "relative_speed_mps"]]
    smooth = speeds.transform(
        lambda each: gaussian_filter1d(each, CAR_POOL_SMOOTHING_ROWS, 0, mode="nearest")
    )
    tables["i80-hov-train"].update(smooth)
    return load_episodes(list(tables.values()), step_s)


def balanced(episodes: Episodes) -> Episodes:
    """Like time in each range of speeds, and within it like time from each driver."""
    pieces = episodes.pieces(*PIECE_RANGE_S)
    speed_mps = [pieces.speed_mps[span].mean() for span in pieces.spans()]
    table = pd.DataFrame(
        {
            "speeds": np.digitize(speed_mps, SPEED_EDGES_MPS),
            "driver": pieces.drivers,
            "duration_s": pieces.lengths * pieces.step_s,
        }
    ).sample(frac=1, random_state=0)
    table["turn_s"] = table.groupby(["speeds", "driver"]).duration_s.cumsum() - table.duration_s
    table = table.sort_values("turn_s", kind="stable")
    return pieces.select(
        sorted(table.index[table.groupby("speeds").duration_s.cumsum() <= RANGE_S])
    )


def fitted(episodes: Episodes) -> Model:
    pieces = balanced(episodes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model is not tuned")
        model = fhmm_idm.calibrate(
            pieces, preset="persistent", priors=PRIORS, draws=DRAWS, tuning_rounds=0
        )
    model = replace(
        model, starts=BUNDLED_STARTS._replace(discharge_time_gap_s=DISCHARGE_TIME_GAP_S)
    )
    model = tune(model, pieces, TUNING_ROUNDS, available_cores(), fixed=HELD_PARAMETERS)
    return replace(model, starts=fit_starts(model, model.starts, episodes))  # on all that there are


def with_leader_model(model: Model) -> Model:
    leader = fit_leader_model(balanced(recordings(0.1)).table(), None)
    return replace(model, leader=leader._make(rounded(each, 10).astype("f4") for each in leader))


def thinned(model: Model, stride: int = DRAWS // DRAWS_KEPT) -> Model:
    kept = np.s_[:, ::stride]
    posterior = Parameters(*(rounded(values[kept], 12) for values in model.posterior))
    moves = rounded(posterior.transition, 5) * (1 - np.eye(len(model.state_share), dtype="f4"))
    stays = np.eye(len(model.state_share), dtype="f4") * (1 - moves.sum(axis=-1, keepdims=True))
    return replace(
        model,
        posterior=posterior._replace(transition=moves + stays),
        statistics=SampleStatistics(*(values[kept] for values in model.statistics)),
    )


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """To so many significant bits, so that the file compresses."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**bits) / 2**bits, exponent)


def main() -> None:
    path = BUNDLED_MODELS["default"]
    model = with_leader_model(fhmm_idm.match(thinned(fitted(recordings(0.2))), **FLOWS))
    fhmm_idm.save_model(model, path)
    print(f"Wrote {path}, {path.stat().st_size:,} bytes.")
    print(f"BUNDLED_STARTS should be those of {model.starts}.")
    if path.stat().st_size >= MOST_BYTES:
        raise SystemExit("That is too large; lower DRAWS_KEPT.")


if __name__ == "__main__":
    main()
