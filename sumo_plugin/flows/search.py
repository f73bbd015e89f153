"""Finding the factors that give wanted flows, from a few rounds of noisy runs."""

from collections.abc import Sequence

import numpy as np

from fhmm_core.support.arrays import Floats

_ROUND_SD = 0.016  # of ln(flow), at an effort of 1
_ELASTICITY_SD, _CURVATURE = 0.15, 0.25


def next_log_factors(
    tried: Floats, misses: Floats, elasticities: Floats, efforts: Sequence[int]
) -> Floats:
    """Where the flows are as wanted, by the (round, goal) ln factor and ln(flow / wanted).

    Each flow gets a plane through the rounds, whose slopes are drawn to the usual `elasticities`.
    A round counts by its effort, and for less the further it lies from the last.
    """
    offsets, goals = tried - tried[-1], len(elasticities)
    noise = _ROUND_SD**2 / np.array(efforts[: len(tried)])
    sd = np.sqrt(noise + (_CURVATURE * (offsets**2).sum(axis=1)) ** 2)[:, None]
    design = np.c_[np.ones(len(tried)), offsets]
    left = np.r_[design / sd, np.eye(goals + 1)[1:] / _ELASTICITY_SD]
    right = np.r_[misses / sd, elasticities.T / _ELASTICITY_SD]
    planes = np.linalg.lstsq(left, right, rcond=None)[0]
    slopes = planes[1:].T
    np.fill_diagonal(slopes, np.minimum(slopes.diagonal(), elasticities.diagonal() / 3))
    return np.asarray(tried[-1] - np.linalg.solve(slopes, planes[0]))
