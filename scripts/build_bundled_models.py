"""Build the bundled models from the recordings. docs/default-model.md gives the reasons.

usage: build_bundled_models.py [NAME...]        (default, acc-short, acc-long; by default all)
"""

import os
import sys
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
# On ZalaZONE's bends people coast, which a fit would take for a slow response to the leader.
OF_REGIMES = tuple(name for name in SOURCES if name != "zalazone")
MANY_DRIVERS = SOURCES[:2]
PLATOONS = {"arizona-ring": 300.0, "zalazone": np.inf}  # and the seconds of each that count
# Their weight in tuning is less than in a user's fit: they are 28 people, and the pairs 284.
PLATOON_WEIGHT = 2.0
SPEED_EDGES_MPS = (5, 10, 16, 25)
RANGE_S = 1800.0  # the most that each range of speeds gives
PIECE_RANGE_S = (10.0, 80.0)
CAR_POOL_SMOOTHING_ROWS = 10  # the standard deviation, at 10 Hz
PRIORS = {
    "theta": {
        "regimes_in_use": 5,
        "ladder_sd": 0.52,
        "mean": {"v_f": 44, "a_max": 1.3, "b": 2.0},
        "log_sd": {"v_f": 0.02, "s0": 0.1, "T": 0.05, "a_max": 0.15, "b": 0.15},
    },
    "transition": {"further_share": 0.15, "weight_s": 300, "initial_concentration": 1},
}
DISCHARGE_TIME_GAP_S = 1.05  # assumed, and then scaled by the match
CRUISE_CONTROLS = {  # their files, like PLATOONS
    "acc-short": {"acc-short-zalazone": np.inf, "acc-short-astazero": 580.0},
    "acc-long": {"acc-long-zalazone": np.inf, "acc-long-astazero": 950.0},
}
# Left free, tuning makes the recorded waves out of noise, and so behind a steady car too.
# With this little, the rear cars stray between the recorded dips about as far as the real ones.
STEADY = {
    "acc-short": {"drift": 0.0, "sigma": 0.55, "memory": 1.0},
    "acc-long": {"drift": 0.0, "sigma": 0.2},
}
MACHINE_PLATOON_WEIGHT = 20.0  # their traffic is what they are used for
# Following says little of how the free acceleration falls with speed, so that is not tuned.
ASSUMED = {"speed_scale_mps": BUNDLED_STARTS.speed_scale_mps}
FLOWS = {"saturation_flow_veh_h": 1900, "capacity_veh_h": 2020}
MOST_MATCHES, SETTLED = 5, 0.03
DRAWS, DRAWS_KEPT, TUNING_ROUNDS = 3584, 56, 50
MOST_BYTES = 500_000


def recordings(step_s: float, names: tuple[str, ...] = SOURCES) -> Episodes:
    tables = {name: pd.read_csv(FOLDER / "episodes" / f"{name}.csv") for name in names}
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


def platoons(seconds: dict[str, float]) -> Episodes:
    """The beginning of each platoon of these files, so that tuning has room for all of them."""
    tables = []
    for name, most_s in seconds.items():
        table = pd.read_csv(FOLDER / "platoons" / f"{name}.csv")
        since_s = table.time_s - table.groupby("platoon_id").time_s.transform("min")
        tables.append(table[since_s <= most_s])
    return load_episodes(tables, 0.2)


def sampled(episodes: Episodes, **options: object) -> Model:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model is not tuned")
        return thinned(fhmm_idm.calibrate(episodes, draws=DRAWS, tuning_rounds=0, **options))


def default() -> Model:
    """Tuning alone keeps the recorded gaps, which give too low a capacity.

    A match shortens them, which changes the waves. So tuning runs again, with the factor on T held
    where the match put it, until a match leaves little to change.
    """
    everyone, pairs, lines = recordings(0.2), recordings(0.2, MANY_DRIVERS), platoons(PLATOONS)
    fitted = sampled(balanced(recordings(0.2, OF_REGIMES)), priors=PRIORS)
    starts = fitted.starts._replace(discharge_time_gap_s=DISCHARGE_TIME_GAP_S)
    fitted, held = replace(fitted, starts=starts), dict(ASSUMED)
    traffic = {"platoons": lines, "platoon_weight": PLATOON_WEIGHT}
    for _ in range(MOST_MATCHES):
        model = tune(fitted, pairs, TUNING_ROUNDS, available_cores(), fixed=held, **traffic)
        model = replace(model, starts=fit_starts(model, model.starts, everyone))
        model = fhmm_idm.match(model, **FLOWS)
        if abs(model.flow_match.time_gap_factor - 1) < SETTLED:
            return with_leader_model(model)
        held |= {"T": model.tuning.theta_factor[0, 2]}
    raise SystemExit("Tuning and matching did not settle; raise TUNING_ROUNDS.")


def cruise_control(setting: str) -> Model:
    """A machine has one way of driving, and so one regime."""
    seconds = CRUISE_CONTROLS[setting]
    episodes, lines = platoons(dict.fromkeys(seconds, np.inf)), platoons(seconds)
    model = sampled(episodes, regimes=1)
    traffic = {"platoons": lines, "platoon_weight": MACHINE_PLATOON_WEIGHT}
    return tune(
        model,
        episodes,
        TUNING_ROUNDS,
        available_cores(),
        fixed=ASSUMED | STEADY[setting],
        **traffic,
    )


def with_leader_model(model: Model) -> Model:
    leader = fit_leader_model(balanced(recordings(0.1)).table(), None)
    return replace(model, leader=leader._make(rounded(each, 10).astype("f4") for each in leader))


def thinned(model: Model) -> Model:
    kept = np.s_[:, :: DRAWS // DRAWS_KEPT]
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
    for name in sys.argv[1:] or ("default", *CRUISE_CONTROLS):
        path = BUNDLED_MODELS[name]
        fhmm_idm.save_model(default() if name == "default" else cruise_control(name), path)
        print(f"Wrote {path}, {path.stat().st_size:,} bytes.")
        if path.stat().st_size >= MOST_BYTES:
            raise SystemExit("That is too large; lower DRAWS_KEPT.")
    print("Now run scripts/fit_bundled_for_sumo.py.")


if __name__ == "__main__":
    main()
