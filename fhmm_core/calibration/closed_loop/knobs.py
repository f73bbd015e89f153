"""The few numbers that tuning turns, and the `Tuning` that they stand for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.records import Model
from fhmm_core.model.tuning import Tuning
from fhmm_core.rollout.scores import episode_means

_LOG_SD_RANGE = (0.01, 0.5)


class Knob(NamedTuple):
    """It is searched as start * exp(step * x), where x starts at 0 with a spread of 1."""

    start: float
    step: float
    lowest: float
    highest: float


KNOBS = {
    # Factors on every regime.
    "s0": Knob(1, 0.15, 0.2, 5),
    "T": Knob(1, 0.1, 0.2, 5),
    "a_max": Knob(1.2, 0.2, 0.2, 5),
    "b": Knob(1, 0.3, 0.2, 5),
    "sigma": Knob(0.8, 0.2, 0.05, 3),
    "memory": Knob(1, 0.3, 0.05, 5),
    # 1 keeps the regimes' differences in ln s0 and ln T, and 0 would erase them.
    "contrast": Knob(0.6, 0.25, 0.25, 1),
    "immediate_share": Knob(0.7, 0.2, 0.1, 1),
    # In units of the data's spread between episodes. Replayed drivers are told their first gap, so
    # the score would allow more than that; drivers in SUMO are not, and would be too unlike.
    "driver_effect": Knob(0.85, 0.15, 0.01, 1),
    # In units of the data's whole spread.
    "drift": Knob(0.4, 0.25, 0.01, 1),
    "drift_time_s": Knob(30, 0.4, 2, 600),
}


class UsualGap(NamedTuple):
    """The line through the recorded gaps against speed, and the spread of their logs about it."""

    standing_gap_m: float
    headway_s: float
    log_sd: float
    between_episodes_log_sd: float


def fit_usual_gap(episodes: Episodes, model: Model) -> UsualGap:
    theta, speed_mps = model.priors.theta, np.maximum(episodes.speed_mps, 0)
    fit = least_squares(
        lambda line: np.log(episodes.gap_m / (line[0] + line[1] * speed_mps)),
        [theta.mean.s0, theta.mean.T],
        bounds=([theta.lower.s0, theta.lower.T], [theta.upper.s0, theta.upper.T]),
    )
    spreads = fit.fun.std(), episode_means(fit.fun, episodes.offsets).std()
    return UsualGap(*fit.x.tolist(), *np.clip(spreads, *_LOG_SD_RANGE).tolist())


def tuning_of(values: Mapping[str, float], model: Model, usual: UsualGap) -> Tuning:
    """Tuned regimes stay within the prior's bounds."""
    theta, prior = model.mean.theta, model.priors.theta
    tuned = theta.copy()
    tuned[:, 1:3] *= (model.typical_theta / theta)[:, 1:3] ** (1 - values["contrast"])
    tuned[:, 1:] *= [values[name] for name in ("s0", "T", "a_max", "b")]
    return Tuning(
        theta_factor=np.clip(tuned, prior.lower.array(), prior.upper.array()) / theta,
        sigma_factor=values["sigma"],
        memory_s=model.priors.noise.memory_s * values["memory"],
        immediate_share=values["immediate_share"],
        lasting_sd=values["driver_effect"] * usual.between_episodes_log_sd,
        drift_sd=values["drift"] * usual.log_sd,
        drift_time_s=values["drift_time_s"],
        # Not searched: a few drivers would teach it to trust one row too far.
        sighting_sd=values.get("observation", 1.0) * usual.log_sd,
        usual_standing_gap_m=usual.standing_gap_m,
        usual_headway_s=usual.headway_s,
    )
