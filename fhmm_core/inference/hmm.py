"""Inference in a hidden Markov model whose state is a (regime, scenario) pair.

Everything here is a pure function of an initial vector, a transition matrix whose rows sum to one,
and emission densities. Pair (regime, scenario) is state `regime * scenarios + scenario`. Episodes
lie end to end: episode `i` is rows `offsets[i]` to `offsets[i + 1]`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import kernel, pasted

# With these floors no row is impossible and no product is a (slow) subnormal number.
LEAST_PROBABILITY = 1e-20
_LEAST_LOG_RATIO = -138.0

_Pair = tuple[int, int]
_VECTOR_LENGTH = 8


class Emissions(NamedTuple):
    """Each row's emission densities, factored, and scaled so that its largest entry is 1."""

    regime: Floats  # (regime, row)
    scenario: Floats  # (scenario, row)
    log_scale: Floats  # (row,): what the scaling took out


class Filtered(NamedTuple):
    probabilities: Floats  # (row, state), given the episode up to and including the row
    totals: Floats  # (row,): what each row was divided by
    emissions: Emissions

    @property
    def log_likelihood(self) -> Floats:
        """Each row has its own, given the rows before it."""
        return np.log(self.totals) + self.emissions.log_scale


def scale_emissions(regime_log_density: Floats, scenario_log_density: Floats) -> Emissions:
    """Turn (regime, row) and (scenario, row) log densities into scaled ones, in place."""
    largest = np.empty((2, regime_log_density.shape[1]))
    for values, out in zip((regime_log_density, scenario_log_density), largest, strict=True):
        _subtract_from_all(values, out)
        np.exp(values, out=values)
    return Emissions(regime_log_density, scenario_log_density, largest[0] + largest[1])


def run_filter(
    initial: Floats, transition: Floats, emissions: Emissions, offsets: Integers
) -> Filtered:
    """The probability of each state at each row, given the episode so far."""
    forward = _forward_kernel(len(emissions.regime), len(emissions.scenario))
    rows = len(emissions.log_scale)
    result = Filtered(np.empty((rows, len(transition))), np.empty(rows), emissions)
    forward(_possible(initial), padded_transition(transition), offsets, result)
    return result


def smooth(forward: Filtered, transition: Floats, offsets: Integers) -> Floats:
    """The (row, state) probabilities given the whole episode."""
    transition = _possible(transition)
    return _smooth(forward.probabilities, forward.probabilities @ transition, transition, offsets)


def sample_path(
    forward: Filtered, transition: Floats, offsets: Integers, uniforms: Floats
) -> Integers:
    """Draw whole paths from their joint posterior (FFBS), with one uniform number a row."""
    return _sample_path(forward, _possible(transition), offsets, uniforms)


def most_likely_path(
    initial: Floats, transition: Floats, emissions: Emissions, offsets: Integers
) -> Integers:
    """The single most probable path of each episode (Viterbi)."""
    return _viterbi(_possible(initial), _possible(transition), emissions, offsets)


def predict_ahead(probabilities: Floats, transition: Floats, steps: int) -> Floats:
    """Carry (..., state) probabilities `steps` ahead with no new observation."""
    return np.asarray(probabilities @ np.linalg.matrix_power(transition, steps))


def padded_transition(transition: Floats) -> Floats:
    """The matrix as `predict` takes it: flat, and each row filled up to whole vectors."""
    padded = np.zeros((len(transition), padded_width(len(transition))))
    padded[:, : len(transition)] = _possible(transition)
    return padded.ravel()


def padded_width(states: int) -> int:
    return -(-states // _VECTOR_LENGTH) * _VECTOR_LENGTH


@pasted
def condition(prior: Floats, emissions: Emissions, row: int, sizes: _Pair, joint: Floats) -> float:
    """Fill `joint` with the prior times one row's emission densities, and return its total."""
    regimes, scenarios = sizes
    total = 0.0
    for regime in range(regimes):
        for scenario in range(scenarios):
            state = regime * scenarios + scenario
            density = emissions.regime[regime, row] * emissions.scenario[scenario, row]
            joint[state] = prior[state] * density
            total += joint[state]
    return total


@pasted
def predict(
    joint: Floats, total: float, matrix: Floats, shape: _Pair, strides: _Pair, prior: Floats
) -> None:
    """Fill `prior` with the probabilities one step after `joint / total`.

    The matrix is flat, since the order that is quickest depends on whether its shape is a constant.
    """
    for state in range(shape[1]):
        arriving = 0.0
        for before in range(shape[0]):
            arriving += joint[before] * matrix[before * strides[0] + state * strides[1]]
        prior[state] = arriving / total


def _possible(probabilities: Floats) -> Floats:
    return np.maximum(probabilities, LEAST_PROBABILITY, dtype=np.float64, order="C")


@pasted
def subtract_largest(log_density: Floats, labels: int, largest: Floats) -> None:
    """Subtract the largest of each column's first `labels` entries, and write it to `largest`."""
    for row in range(len(largest)):
        largest[row] = -np.inf
    for label in range(labels):
        for row in range(len(largest)):
            largest[row] = max(largest[row], log_density[label, row])
    for label in range(labels):
        for row in range(len(largest)):
            log_density[label, row] = max(log_density[label, row] - largest[row], _LEAST_LOG_RATIO)


@kernel
def _subtract_from_all(log_density: Floats, largest: Floats) -> None:
    subtract_largest(log_density, len(log_density), largest)


@functools.cache
def _forward_kernel(regimes: int, scenarios: int) -> Callable[..., None]:
    """The filter, compiled for one size.

    Constant loop bounds, and local arrays padded to whole vectors, make it three times as fast.
    """
    states = regimes * scenarios
    width = padded_width(states)

    def forward(initial: Floats, transition: Floats, offsets: Integers, result: Filtered) -> None:
        filtered, totals, emissions = result
        prior, joint, padded = np.empty(width), np.empty(states), np.empty(states * width)
        for cell in range(states * width):
            padded[cell] = transition[cell]

        for episode in range(len(offsets) - 1):
            for state in range(states):
                prior[state] = initial[state]
            for row in range(np.uint64(offsets[episode]), np.uint64(offsets[episode + 1])):
                totals[row] = total = condition(prior, emissions, row, (regimes, scenarios), joint)
                for state in range(states):
                    filtered[row, state] = joint[state] / total
                predict(joint, total, padded, (states, width), (width, 1), prior)

    forward.__qualname__ = f"forward_{regimes}x{scenarios}"  # a cache file for each size
    return kernel(forward)


@kernel
def _smooth(filtered: Floats, ahead: Floats, transition: Floats, offsets: Integers) -> Floats:
    smoothed = filtered.copy()
    states = len(transition)
    for episode in range(len(offsets) - 1):
        for row in range(offsets[episode + 1] - 2, offsets[episode] - 1, -1):
            hindsight = smoothed[row + 1] / ahead[row]
            for state in range(states):
                total = 0.0
                for after in range(states):
                    total += transition[state, after] * hindsight[after]
                smoothed[row, state] *= total
    return smoothed


@kernel
def _sample_path(
    forward: Filtered, transition: Floats, offsets: Integers, uniforms: Floats
) -> Integers:
    filtered, totals, (regime_density, scenario_density, _) = forward
    path = np.empty(len(filtered), np.int64)
    states = len(transition)
    regime_of, scenario_of = np.divmod(
        np.arange(states, dtype=np.uint64), np.uint64(len(scenario_density))
    )
    for episode in range(len(offsets) - 1):
        last = offsets[episode + 1] - 1
        state = 0
        remaining = uniforms[last] - filtered[last, 0]
        while remaining >= 0.0 and state < states - 1:
            state += 1
            remaining -= filtered[last, state]
        path[last] = state
        for signed_row in range(last - 1, offsets[episode] - 1, -1):
            # Unsigned indices spare the check for counting from the end.
            row, later, after = np.uint64(signed_row), np.uint64(signed_row + 1), np.uint64(state)
            # The weights filtered * transition sum to the next row's prior, which is recovered by
            # undoing its emission. Staying is tried first: it nearly always ends the search.
            density = regime_density[regime_of[after], later]
            density *= scenario_density[scenario_of[after], later]
            remaining = uniforms[row] * filtered[later, after] * totals[later] / density
            remaining -= filtered[row, after] * transition[after, after]
            for before in range(states):
                if remaining < 0.0:
                    break
                if before != int(after):
                    state = before
                    remaining -= filtered[row, before] * transition[before, after]
            path[row] = state
    return path


@kernel
def _viterbi(
    initial: Floats, transition: Floats, emissions: Emissions, offsets: Integers
) -> Integers:
    regime_density, scenario_density, _ = emissions
    scenarios, rows = scenario_density.shape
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
                reached[state] *= regime_density[state // scenarios, row]
                reached[state] *= scenario_density[state % scenarios, row]
            largest = reached.max()
            for state in range(states):
                best[state] = reached[state] / largest
        path[last] = np.argmax(best)
        for row in range(last, first, -1):
            path[row - 1] = came_from[row, path[row]]
    return path
