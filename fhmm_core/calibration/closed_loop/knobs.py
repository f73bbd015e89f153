"""The few numbers that tuning turns, and the `Tuning` that they stand for."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.kinematics.recordings import estimate_episodes
from fhmm_core.inference.live.records import HISTORY_ROWS
from fhmm_core.model.records import EMPTY_SHARE, Model, components_of
from fhmm_core.model.tuning import Tuning
from fhmm_core.rollout import scores
from fhmm_core.rollout.history import recorded_history, roughness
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
# A ladder's regimes keep their contrast, and do the drift's job.
LADDER_KNOBS = {name: knob for name, knob in KNOBS.items() if name not in ("contrast", "drift")} | {
    "T": Knob(0.92, 0.1, 0.2, 5),
    "sigma": Knob(0.55, 0.2, 0.02, 3),  # in units of the recorded change of acceleration in a step
    "driver_effect": Knob(0.55, 0.15, 0.01, 0.65),  # the regimes spread the gaps already
    "drift_time_s": Knob(20, 0.3, 8, 120),
    "accepted_share": Knob(0.3, 0.25, 0.02, 1),
    "noise_period_s": Knob(4.6, 0.15, 1, 30),
    "noise_damping_s": Knob(0.65, 0.2, 0.02, 3),
    "noise_smoothing_s": Knob(0.25, 0.3, 0.02, 3),
    # Of the free acceleration. With less, a car could not join a motorway.
    "speed_scale_mps": Knob(20, 0.15, 18, 60),
}
_TRUSTED_SHARE = 0.95  # of the recorded histories count as smooth enough


def knobs_of(model: Model) -> dict[str, Knob]:
    if not components_of(model).driver.regimes_set_gap:
        return KNOBS
    if np.count_nonzero(model.regime_share >= EMPTY_SHARE) > 1:
        return LADDER_KNOBS
    return LADDER_KNOBS | {name: KNOBS[name] for name in ("driver_effect", "drift")}


class Usual(NamedTuple):
    """The line through the recorded gaps against speed, their logs' spread, and the roughness."""

    standing_gap_m: float
    headway_s: float
    log_sd: float
    between_drivers_log_sd: float
    step_change_mps2: float
    trusted_roughness: float


def fit_usual(episodes: Episodes, model: Model) -> Usual:
    theta, speed_mps = model.priors.theta, np.maximum(episodes.speed_mps, 0)
    fit = least_squares(
        lambda line: np.log(episodes.gap_m / (line[0] + line[1] * speed_mps)),
        [theta.mean.s0, theta.mean.T],
        bounds=([theta.lower.s0, theta.lower.T], [theta.upper.s0, theta.upper.T]),
    )
    means = pd.Series(episode_means(fit.fun, episodes.offsets))
    if components_of(model).driver.regimes_set_gap and len(set(episodes.drivers)) > 1:
        means = means.groupby(list(episodes.drivers)).mean()
    spreads = np.clip([fit.fun.std(), means.to_numpy().std()], *_LOG_SD_RANGE)
    change_mps2 = scores.roughness(episodes.speed_mps, episodes.offsets, 2).mean() / episodes.step_s
    histories = recorded_history(
        estimate_episodes(episodes)[0], np.arange(0, episodes.rows, HISTORY_ROWS)
    )
    rough = [roughness(histories[trial, :]) for trial in range(len(histories))]
    trusted = np.nanquantile(rough, _TRUSTED_SHARE)
    return Usual(*np.r_[fit.x, spreads, change_mps2, trusted].tolist())


def tuning_of(values: Mapping[str, float], model: Model, usual: Usual) -> Tuning:
    """Tuned regimes stay within the prior's bounds."""
    theta, prior = model.mean.theta, model.priors.theta
    tuned = theta.copy()
    tuned[:, 1:3] *= (model.typical_theta / theta)[:, 1:3] ** (1 - values.get("contrast", 1))
    tuned[:, 1:] *= [values[name] for name in ("s0", "T", "a_max", "b")]
    tuning = Tuning(
        theta_factor=np.clip(tuned, prior.lower.array(), prior.upper.array()) / theta,
        sigma_factor=values["sigma"],
        memory_s=model.priors.noise.memory_s * values["memory"],
        immediate_share=values["immediate_share"],
        lasting_sd=values["driver_effect"] * usual.between_drivers_log_sd,
        drift_sd=values.get("drift", 0) * usual.log_sd,
        drift_time_s=values["drift_time_s"],
        # Not searched: a few drivers would teach it to trust one row too far.
        sighting_sd=values.get("observation", 1.0) * usual.log_sd,
        usual_standing_gap_m=usual.standing_gap_m,
        usual_headway_s=usual.headway_s,
    )
    if not components_of(model).driver.regimes_set_gap:
        return tuning
    return tuning._replace(
        sigma_factor=values["sigma"] * usual.step_change_mps2 / float(model.mean.sigma.mean()),
        accepted_share=values["accepted_share"],
        noise_period_s=values["noise_period_s"],
        noise_damping_s=values["noise_damping_s"],
        noise_smoothing_s=values["noise_smoothing_s"],
        trusted_roughness=usual.trusted_roughness,
    )
