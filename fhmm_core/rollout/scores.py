"""How well (row, run) simulations match a recorded (row,) series. Episodes count alike."""

import numpy as np

from fhmm_core.support.arrays import Floats, Integers


def crps(ensemble: Floats, observed: Floats, *, fair: bool = False) -> Floats:
    """The continuous ranked probability score of each row; for one run, the absolute error.

    The `fair` score is what endless runs would get on average, so it does not favour a narrow band.
    """
    runs = ensemble.shape[1]
    errors = np.sort(ensemble - observed[:, None], axis=1)
    spread = errors @ (2.0 * np.arange(runs) - runs + 1) / (runs * (runs - fair))
    return np.asarray(np.abs(errors) @ np.full(runs, 1 / runs) - spread)


def covered(ensemble: Floats, observed: Floats) -> Floats:
    """1 where the observation lies between the runs' 5% and 95% quantiles, else 0."""
    low, high = np.quantile(ensemble, [0.05, 0.95], axis=1)
    return np.asarray((low <= observed) & (observed <= high), float)


def episode_means(values: Floats, offsets: Integers, skip: int = 1) -> Floats:
    """The mean of each episode's rows after its first `skip`, which a simulation is given."""
    totals = np.concatenate([[0], np.cumsum(values)])
    return np.asarray(
        (totals[offsets[1:]] - totals[offsets[:-1] + skip]) / (np.diff(offsets) - skip)
    )


def roughness(speed_mps: Floats, offsets: Integers, order: int) -> Floats:
    """Each episode's standard deviation of speed differences: order 1 or 2 (acceleration, jerk)."""
    speed_mps = speed_mps.reshape(len(speed_mps), -1)
    change = np.diff(speed_mps, order, axis=0)
    runs, padding = change.shape[1], np.zeros(order)
    mean, square = (
        episode_means(np.concatenate([padding, sums / runs]), offsets, order)
        for sums in (change @ np.ones(runs), np.einsum("ij,ij->i", change, change))
    )
    return np.asarray(np.sqrt(np.maximum(square - mean**2, 0)))


def collision_shares(gap_m: Floats, offsets: Integers) -> Floats:
    """The share of each episode's runs in which the gap closes."""
    return np.asarray(np.mean(np.minimum.reduceat(gap_m, offsets[:-1]) <= 0, axis=1))
