"""The unknowns of the model, and the limits on their sizes."""

from typing import NamedTuple

import numpy as np

from fhmm_core.support.arrays import Floats

MAX_LABELS = 10  # of regimes, and of scenarios
LEAST_DRAWS = 8  # a chain; R-hat needs that many
MAX_STORED_VALUES = 250_000_000  # chains x draws x states², which is 1 GB
EMPTY_SHARE = 0.005  # a regime or scenario with less of the rows counts as empty


class Parameters(NamedTuple):
    """One value of every unknown, in SI units. Draws add leading axes."""

    theta: Floats  # (regime, parameter)
    sigma: Floats  # (regime,)
    transition: Floats  # (state, next state)
    initial: Floats  # (state,)
    scenario_mean: Floats  # (scenario, feature)
    scenario_covariance: Floats  # (scenario, feature, feature)
    log_theta_mean: Floats  # (parameter,): the prior of ln theta, sampled if it is hierarchical
    log_theta_covariance: Floats  # (parameter, parameter)
    window: Floats = np.empty(0)  # the fields of `Window`, where regimes explain windows


class Window(NamedTuple):
    """What regimes that explain windows have in common: the lag, and the shape of the errors."""

    immediate_share: float
    gap_sd_m: float  # that of the speed is sigma times the window's length
    error_correlation: float


class SampleStatistics(NamedTuple):
    """What the sampler saw at each (chain, draw)."""

    log_likelihood: Floats  # of all rows, with the states summed out
    state_share: Floats  # (..., state): the share of rows in each state
    theta_accepted: Floats  # the share of regimes whose theta moved


def marginals(probabilities: Floats, regimes: int) -> tuple[Floats, Floats]:
    """Split (..., state) probabilities into (..., regime) and (..., scenario)."""
    pairs = probabilities.reshape(*probabilities.shape[:-1], regimes, -1)
    return pairs.sum(axis=-1), pairs.sum(axis=-2)
