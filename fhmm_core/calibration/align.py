"""Giving each regime and scenario the same number in every draw, and putting them in order.

Labels are matched by the rows that they claim, not by their parameters: two regimes may have
nearly the same theta, and an empty one has any.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from fhmm_core.model.records import EMPTY_SHARE, Model, Parameters, SampleStatistics
from fhmm_core.support.arrays import Floats, Integers

_KEEP_NUMBER_BONUS = 1e-6  # settles ties, between labels that claim no probe row


def match_labels(labels: NDArray[np.uint8], count: int, best_chain: int) -> Integers:
    """For (chain, draw, probe row) labels: (chain, draw, new label) -> that draw's own label."""
    identity = np.eye(count)
    membership = identity[labels[best_chain, -1]]  # (probe row, new label)
    orders = np.empty((*labels.shape[:2], count), np.int64)

    def match(chain: int) -> Floats:
        claimed = np.zeros_like(membership)
        for draw, own in enumerate(labels[chain]):
            indicators = identity[own]
            agreement = membership.T @ indicators + _KEEP_NUMBER_BONUS * identity
            orders[chain, draw] = linear_sum_assignment(agreement, maximize=True)[1]
            claimed += indicators[:, orders[chain, draw]]
        return np.asarray(claimed / labels.shape[1])

    membership = match(best_chain)  # a whole chain is a steadier target than its last draw
    for chain in range(len(labels)):
        match(chain)
    return orders


def conventional_order(model: Model) -> tuple[Integers, Integers]:
    """Regimes by the gap they want at the data's median speed, scenarios by speed; empty last."""
    theta = model.mean.theta
    desired_gap_m = theta[:, 1] + model.training.median[0] * theta[:, 2]
    return (
        np.lexsort((desired_gap_m, model.regime_share < EMPTY_SHARE)),
        np.lexsort((model.mean.scenario_mean[:, 0], model.scenario_share < EMPTY_SHARE)),
    )


def relabel(
    posterior: Parameters, statistics: SampleStatistics, regimes: Integers, scenarios: Integers
) -> None:
    """Renumber in place, by one order for all draws or by one for each (chain, draw)."""
    leading = posterior.sigma.shape[:2]
    regimes = np.broadcast_to(regimes, (*leading, regimes.shape[-1]))
    scenarios = np.broadcast_to(scenarios, (*leading, scenarios.shape[-1]))
    for draw in np.ndindex(*leading):
        regime, scenario = regimes[draw], scenarios[draw]
        state = (regime[:, None] * len(scenario) + scenario).ravel()
        for values, order in (
            (posterior.theta, regime),
            (posterior.sigma, regime),
            (posterior.scenario_mean, scenario),
            (posterior.scenario_covariance, scenario),
            (posterior.initial, state),
            (statistics.state_share, state),
        ):
            values[draw] = values[draw][order]
        posterior.transition[draw] = posterior.transition[draw][state][:, state]
