"""What the data added to the prior: how far they moved each value of theta, and narrowed it."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model, components_of
from fhmm_core.support.arrays import Flags, Floats

# A posterior that keeps this much of the prior's spread has learned next to nothing.
_UNIDENTIFIED_SPREAD = 0.8


def prior_theta(model: Model) -> Floats:
    """The centre of each regime's prior. Fitted regimes are renumbered, so each finds its own."""
    in_use = model.regime_share >= EMPTY_SHARE
    theta = model.priors.theta.model_copy(update={"regimes_in_use": int(in_use.sum())})
    priors = model.priors.model_copy(update={"theta": theta})
    prior = components_of(model).regime_prior(priors, model.regimes)
    _, centre = linear_sum_assignment(prior.distances(model.mean) * in_use[:, None])
    return np.asarray(np.exp(model.mean.log_theta_mean + prior.offsets[centre]))


def spread_kept(model: Model) -> Floats:
    """The (regime, parameter) sd of ln theta in the posterior, over that in the prior."""
    variance = np.median(np.linalg.diagonal(model.draws.log_theta_covariance), axis=0)
    return np.asarray(np.log(model.draws.theta).std(axis=0) / np.sqrt(variance))


def set_by_prior(model: Model) -> Flags:
    """The (regime, parameter) values in use on which the data say next to nothing."""
    in_use = model.regime_share >= EMPTY_SHARE
    return np.asarray(in_use[:, None] & (spread_kept(model) > _UNIDENTIFIED_SPREAD))
