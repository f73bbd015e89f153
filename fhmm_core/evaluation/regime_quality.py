"""Whether a model's regimes are ways of driving, or only classes of noise or types of driver.

Labels are the live ones, read once a second while the follower moves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.labelling import filter_states, smooth_states
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats, Integers

REGIME_FIGURES = (
    "switches_per_minute",
    "hindsight_switches",
    "regimes_in_use",
    "gap_explained",
    "jerk_explained",
    "kappa_under_noise",
    "kappa_between_fits",
)
SENSOR_SD = np.array([0.03, 0.1, 0.2])  # of speed, relative speed and gap
_LEAST_SENSED = np.array([0.0, -np.inf, 0.1])
_SETTLING_S, _LAST_S, _MOVING_MPS = 3.0, 1.0, 1.0
_IN_USE_SHARE = 0.05
_LEAST_READINGS = 20
_SPEED_OFFSET_MPS, _JERK_OFFSET_MPS3 = 2.0, 0.02  # keep their logarithms finite
_HALF_FIT_ROWS = 30_000


def regime_figures(
    model: Model, episodes: Episodes, half_fits: Sequence[Model], seed: int
) -> dict[str, float]:
    """docs/validation.md defines them. They are NaN for under 20 s of driving."""
    rows, step_s = _readings(episodes), episodes.step_s
    if len(rows) < _LEAST_READINGS:
        return dict.fromkeys(REGIME_FIGURES, np.nan)

    def live(by: Model, of: Episodes = episodes) -> Integers:
        return np.asarray(filter_states(by, of).regime.to_numpy()[rows] - 1)

    labels, speed_mps = live(model), episodes.speed_mps
    powers = np.vander(np.log(speed_mps[rows] + _SPEED_OFFSET_MPS), 3)
    log_gap = np.log(episodes.gap_m[rows])
    beyond_speed = log_gap - powers @ np.linalg.lstsq(powers, log_gap)[0]
    jerk_mps3 = (speed_mps[rows + 1] - 2 * speed_mps[rows] + speed_mps[rows - 1]) / step_s**2
    hindsight = smooth_states(model, episodes).regime.to_numpy()[rows]
    values = (
        _switches_per_minute(labels, rows, episodes),
        _switches_per_minute(hindsight, rows, episodes),
        float((np.bincount(labels) >= _IN_USE_SHARE * len(rows)).sum()),
        explained_share(beyond_speed, labels),
        explained_share(np.log(np.abs(jerk_mps3) + _JERK_OFFSET_MPS3), labels),
        kappa(labels, live(model, _through_a_sensor(episodes, seed))),
        kappa(live(half_fits[0]), live(half_fits[1]), renumber=True) if half_fits else np.nan,
    )
    return dict(zip(REGIME_FIGURES, values, strict=True))


def fit_alike(model: Model, episodes: Episodes, seed: int) -> Model:
    """A short fit with the model's own preset, priors and size."""
    part = episodes.at_most(_HALF_FIT_ROWS, np.random.default_rng(seed))
    size = model.regimes, model.scenarios
    return fit_quietly(part, model.preset, model.priors, size, seed, tuned=False, workers=1)


def kappa(first: Integers, second: Integers, renumber: bool = False) -> float:
    """Cohen's: 1 for the same labels, 0 for no more agreement than chance; NaN with one label.

    With `renumber`, the second's labels are first matched to the first's as well as can be.
    """
    size = max(first.max(), second.max()) + 1
    joint = np.bincount(first * size + second, minlength=size**2).reshape(size, size) / len(first)
    if renumber:
        joint = joint[:, linear_sum_assignment(joint, maximize=True)[1]]
    by_chance = float(joint.sum(axis=1) @ joint.sum(axis=0))
    return (float(joint.trace()) - by_chance) / (1 - by_chance) if by_chance < 1 else np.nan


def explained_share(values: Floats, labels: Integers) -> float:
    """Find the share of the values' variance that the labels' means explain."""
    means = np.bincount(labels, values) / np.bincount(labels).clip(1)
    return float(means[labels].var() / values.var()) if values.var() > 1e-18 else np.nan


def _stride(episodes: Episodes) -> int:
    return max(round(1 / episodes.step_s), 1)


def _readings(episodes: Episodes) -> Integers:
    row, step_s = episodes.row_in_episode, episodes.step_s
    rows_left = np.repeat(episodes.lengths, episodes.lengths) - 1 - row
    inside = (row >= round(_SETTLING_S / step_s)) & (rows_left > round(_LAST_S / step_s))
    moving = episodes.speed_mps > _MOVING_MPS
    return np.flatnonzero(inside & moving & (row % _stride(episodes) == 0))


def _switches_per_minute(labels: Integers, rows: Integers, episodes: Episodes) -> float:
    same_episode = np.diff(rows - episodes.row_in_episode[rows]) == 0
    minutes = same_episode.sum() * _stride(episodes) * episodes.step_s / 60
    return float(np.count_nonzero(np.diff(labels)[same_episode]) / minutes) if minutes else np.nan


def _through_a_sensor(episodes: Episodes, seed: int) -> Episodes:
    """Add white noise to every reading, and drop any measured acceleration."""
    noise = SENSOR_SD[:, None] * np.random.default_rng(seed).standard_normal((3, episodes.rows))
    return replace(
        episodes,
        situation=np.maximum(episodes.situation + noise, _LEAST_SENSED[:, None]),
        acceleration_derived=np.ones(episodes.rows, bool),
    ).derived_again()
