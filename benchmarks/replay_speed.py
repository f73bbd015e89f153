"""Vehicle-steps a second of the replay engine, against a plain IDM vectorised in NumPy."""

from common import cpu_seconds, recordings  # isort: skip

import numpy as np

from fhmm_core.calibration.single_idm import SUMO_THETA
from fhmm_core.data.loading import load_episodes
from fhmm_core.driving.behaviour import build_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.model.file import load_model
from fhmm_core.rollout.engine import Trials, recorded_trials, roll_out

RUNS = 40


def numpy_idm(trials: Trials) -> np.ndarray:
    """Its best case: trials of equal length, all stepped at once, with no noise or regimes."""
    v_f, s0, headway_s, a_max, b = SUMO_THETA
    leader = trials.leader_speed_mps.reshape(len(trials.names), -1).T[:, :, None]
    speed, gap = (np.repeat(start[:, None], RUNS, 1) for start in (trials.speed_mps, trials.gap_m))
    record = np.empty((len(leader), 2, *speed.shape))
    for step in range(len(leader) - 1):
        record[step] = speed, gap
        dynamic = speed * (headway_s + (speed - leader[step]) / (2 * np.sqrt(a_max * b)))
        wanted = s0 + np.maximum(dynamic, 0)
        acceleration = a_max * (1 - np.square(np.square(speed / v_f)) - np.square(wanted / gap))
        later = np.maximum(speed + acceleration * trials.step_s, 0)
        gap = gap + (leader[step] + leader[step + 1] - speed - later) * (trials.step_s / 2)
        speed = later
    return record


def main() -> None:
    model = load_model("default")
    episodes = load_episodes(recordings("i80-train.csv"), model.step_s)
    lengths = np.full_like(episodes.lengths, episodes.lengths.min())
    trials, _ = recorded_trials(episodes, episodes.offsets[:-1], lengths)
    behaviours = build_behaviours(model, DrivingRules(guard=False))
    seconds = cpu_seconds(
        {
            "replay engine": lambda: roll_out(behaviours, trials, trials.streams(0, RUNS)),
            "NumPy IDM": lambda: numpy_idm(trials),
        },
        rounds=20,
    )
    for name, value in seconds.items():
        millions, ratio = lengths.sum() * RUNS / value / 1e6, value / seconds["NumPy IDM"]
        print(f"{name:14}{millions:6.1f} million steps a second, {ratio:.1f} x NumPy's time")


if __name__ == "__main__":
    main()
