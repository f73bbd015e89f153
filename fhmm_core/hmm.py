"""Inference in a hidden Markov model whose state is a (regime, scenario) pair.

Everything here is a pure function of an initial vector, a transition matrix whose rows sum to one,
and evidence. Pair (regime, scenario) is state `regime * scenarios + scenario`. Episodes lie end to
end: episode `i` is rows `offsets[i]` to `offsets[i + 1]`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fhmm_core.compiled import Floats, Integers, inlined, kernel

# With these floors no row is impossible and no product is a (slow) subnormal number.
LEAST_PROBABILITY = 1e-20
LEAST_LOG_EVIDENCE = -138.0


class Evidence(NamedTuple):
    """The likelihood of each row, factored, and scaled so that a row's largest entry is 1."""

    regime: Floats  # (regime, row)
    scenario: Floats  # (scenario, row)
    log_scale: Floats  # (row,): what the scaling took out


class Filtered(NamedTuple):
    predicted: Floats  # (row, state), given the rows before
    filtered: Floats  # (row, state), given the row itself too
    log_likelihood: Floats  # (row,), of the row given the rows before


def scale_evidence(regime_log_density: Floats, scenario_log_density: Floats) -> Evidence:
    """Turn (regime, row) and (scenario, row) log densities into evidence, in place."""
    log_scale = _subtract_largest(regime_log_density) + _subtract_largest(scenario_log_density)
    return Evidence(
        np.exp(regime_log_density, out=regime_log_density),
        np.exp(scenario_log_density, out=scenario_log_density),
        log_scale,
    )


def run_filter(
    initial: Floats, transition: Floats, evidence: Evidence, offsets: Integers
) -> Filtered:
    """The probability of each state at each row, given the episode so far."""
    forward = _forward_kernel(len(evidence.regime), len(evidence.scenario))
    shape = (len(evidence.log_scale), len(transition))
    predicted, filtered, totals = np.empty(shape), np.empty(shape), np.empty(shape[0])
    initial, transition = _possible(initial), _possible(transition)
    forward(
        initial, transition, evidence.regime, evidence.scenario, offsets,
        predicted, filtered, totals,
    )  # fmt: skip
    return Filtered(predicted, filtered, np.log(totals) + evidence.log_scale)


def smooth(forward: Filtered, transition: Floats, offsets: Integers) -> Floats:
    """The (row, state) probabilities given the whole episode."""
    return _smooth(forward.predicted, forward.filtered, _possible(transition), offsets)


def sample_path(
    forward: Filtered, transition: Floats, offsets: Integers, uniforms: Floats
) -> Integers:
    """Draw whole paths from their joint posterior, backwards, with one uniform number a row."""
    return _sample_path(
        forward.predicted, forward.filtered, _possible(transition), offsets, uniforms
    )


def most_likely_path(
    initial: Floats, transition: Floats, evidence: Evidence, offsets: Integers
) -> Integers:
    """The single most probable path of each episode (Viterbi)."""
    return _viterbi(
        _possible(initial), _possible(transition), evidence.regime, evidence.scenario, offsets
    )


def predict_ahead(probabilities: Floats, transition: Floats, steps: int) -> Floats:
    """Carry (..., state) probabilities `steps` ahead with no new evidence."""
    return probabilities @ np.linalg.matrix_power(transition, steps)


def marginals(probabilities: Floats, regimes: int) -> tuple[Floats, Floats]:
    """Split (..., state) probabilities into (..., regime) and (..., scenario)."""
    pairs = probabilities.reshape(*probabilities.shape[:-1], regimes, -1)
    return pairs.sum(axis=-1), pairs.sum(axis=-2)


def _possible(probabilities: Floats) -> Floats:
    return np.maximum(probabilities, LEAST_PROBABILITY, dtype=np.float64, order="C")


@kernel
def _subtract_largest(log_density: Floats) -> Floats:
    labels, rows = log_density.shape
    largest = np.full(rows, -np.inf)
    for label in range(labels):
        for row in range(rows):
            largest[row] = max(largest[row], log_density[label, row])
    for label in range(labels):
        for row in range(rows):
            log_density[label, row] = max(
                log_density[label, row] - largest[row], LEAST_LOG_EVIDENCE
            )
    return largest


@functools.cache
def _forward_kernel(regimes: int, scenarios: int) -> Callable[..., None]:
    """The filter, compiled for one size: constant loop bounds make it twice as fast."""
    states = regimes * scenarios

    def forward(
        initial: Floats,
        transition: Floats,
        regime_evidence: Floats,
        scenario_evidence: Floats,
        offsets: Integers,
        predicted: Floats,
        filtered: Floats,
        totals: Floats,
    ) -> None:
        for episode in range(len(offsets) - 1):
            for row in range(offsets[episode], offsets[episode + 1]):
                if row == offsets[episode]:
                    for state in range(states):
                        predicted[row, state] = initial[state]
                else:
                    _predict(filtered, transition, predicted, row, states)
                totals[row] = _condition(
                    predicted, regime_evidence, scenario_evidence, filtered, row, regimes, scenarios
                )

    forward.__qualname__ = f"forward_{regimes}x{scenarios}"  # a cache file for each size
    return kernel(forward)


@inlined
def _predict(
    filtered: Floats, transition: Floats, predicted: Floats, row: int, states: int
) -> None:
    for state in range(states):
        total = 0.0
        for before in range(states):
            total += filtered[row - 1, before] * transition[before, state]
        predicted[row, state] = total


@inlined
def _condition(
    predicted: Floats,
    regime_evidence: Floats,
    scenario_evidence: Floats,
    filtered: Floats,
    row: int,
    regimes: int,
    scenarios: int,
) -> float:
    total = 0.0
    for regime in range(regimes):
        for scenario in range(scenarios):
            state = regime * scenarios + scenario
            evidence = regime_evidence[regime, row] * scenario_evidence[scenario, row]
            filtered[row, state] = predicted[row, state] * evidence
            total += filtered[row, state]
    for state in range(regimes * scenarios):
        filtered[row, state] /= total
    return total


@kernel
def _smooth(predicted: Floats, filtered: Floats, transition: Floats, offsets: Integers) -> Floats:
    smoothed = filtered.copy()
    states = len(transition)
    for episode in range(len(offsets) - 1):
        for row in range(offsets[episode + 1] - 2, offsets[episode] - 1, -1):
            hindsight = smoothed[row + 1] / predicted[row + 1]
            for state in range(states):
                total = 0.0
                for after in range(states):
                    total += transition[state, after] * hindsight[after]
                smoothed[row, state] *= total
    return smoothed


@kernel
def _sample_path(
    predicted: Floats, filtered: Floats, transition: Floats, offsets: Integers, uniforms: Floats
) -> Integers:
    path = np.empty(len(filtered), np.int64)
    states = len(transition)
    for episode in range(len(offsets) - 1):
        last = offsets[episode + 1] - 1
        state = 0
        remaining = uniforms[last] - filtered[last, 0]
        while remaining >= 0.0 and state < states - 1:
            state += 1
            remaining -= filtered[last, state]
        path[last] = state
        for row in range(last - 1, offsets[episode] - 1, -1):
            # The weights filtered * transition sum to `predicted`, so they need no pass of their
            # own. Staying is tried first: it nearly always ends the search.
            after = state
            remaining = uniforms[row] * predicted[row + 1, after]
            remaining -= filtered[row, after] * transition[after, after]
            for before in range(states):
                if remaining < 0.0:
                    break
                if before != after:
                    state = before
                    remaining -= filtered[row, before] * transition[before, after]
            path[row] = state
    return path


@kernel
def _viterbi(
    initial: Floats,
    transition: Floats,
    regime_evidence: Floats,
    scenario_evidence: Floats,
    offsets: Integers,
) -> Integers:
    scenarios, rows = scenario_evidence.shape
    states = len(transition)
    path = np.empty(rows, np.int64)
    came_from = np.zeros((rows, states), np.uint8)
    best, reached = np.empty(states), np.empty(states)
    for episode in range(len(offsets) - 1):
        first, last = offsets[episode], offsets[episode + 1] - 1
        for row in range(first, last + 1):
            for state in range(states):
                reached[state] = initial[state] if row == first else 0.0
                for before in range(0 if row == first else states):
                    if best[before] * transition[before, state] > reached[state]:
                        reached[state] = best[before] * transition[before, state]
                        came_from[row, state] = before
                reached[state] *= regime_evidence[state // scenarios, row]
                reached[state] *= scenario_evidence[state % scenarios, row]
            largest = reached.max()
            for state in range(states):
                best[state] = reached[state] / largest
        path[last] = np.argmax(best)
        for row in range(last, first, -1):
            path[row - 1] = came_from[row, path[row]]
    return path
