"""From the chains' records to a model: aligned, ordered, and with its agreeing chains marked.

Labels are matched by the rows that they claim, not by their parameters: two regimes may have
nearly the same theta, and an empty one has any.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from fhmm_core.calibration.chain import Chain
from fhmm_core.data.episodes import Episodes
from fhmm_core.diagnostics.convergence import agreeing_chains
from fhmm_core.model.parameters import EMPTY_SHARE, Parameters, SampleStatistics
from fhmm_core.model.records import Model, TrainingData
from fhmm_core.support.arrays import Floats, Integers

_KEEP_NUMBER_BONUS = 1e-6  # settles ties, between labels that claim no probe row


def assemble_model(chains: Sequence[Chain]) -> Model:
    settings, episodes = chains[0].settings, chains[0].problem.data
    draws = min(chain.draws for chain in chains)

    def stacked(name: str) -> Any:
        return np.stack([chain.records[name][:draws] for chain in chains])

    posterior = Parameters(*map(stacked, Parameters._fields))
    statistics = SampleStatistics(*map(stacked, SampleStatistics._fields))
    best = int(statistics.log_likelihood.mean(axis=1).argmax())
    regime, scenario = np.divmod(stacked("probe_state"), settings.scenarios)
    relabel(
        posterior,
        statistics,
        match_labels(regime, settings.regimes, best),
        match_labels(scenario, settings.scenarios, best),
    )
    if (steps := round(chains[0].problem.episodes.step_s / episodes.step_s)) > 1:
        # From the sampler's interval to the model's step, with the same mean stays.
        posterior.transition[...] /= steps
        posterior.transition[...] += (1 - 1 / steps) * np.eye(posterior.initial.shape[-1])
    model = Model(
        posterior=posterior,
        statistics=statistics,
        kept=np.arange(len(chains)) == best,
        step_s=episodes.step_s,
        preset=settings.preset,
        priors=settings.priors,
        seed=settings.seed,
        burn_in=settings.burn_in,
        interrupted=draws < settings.draws,
        training=describe_training(episodes),
        starts=chains[0].problem.components.driver.starts,
    )
    model = replace(model, kept=agreeing_chains(model, best))
    relabel(posterior, statistics, *conventional_order(model))
    return replace(model)  # without the means that were cached under the old numbers


def describe_training(episodes: Episodes) -> TrainingData:
    lowest, median, highest = np.quantile(episodes.situation, [0, 0.5, 1], axis=1)
    fingerprints = tuple(episodes.fingerprints())
    known = episodes.digest(), fingerprints, episodes.rows, lowest, median, highest
    return TrainingData(*known, drivers=len(set(episodes.drivers)))


def match_labels(labels: NDArray[np.uint8], count: int, best_chain: int) -> Integers:
    """Map each draw's new labels to its own, given the (chain, draw, probe row) labels."""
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
    """Order regimes by their gap at the median speed, and scenarios by speed; empty ones last."""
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
