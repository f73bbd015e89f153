"""Slow, plain NumPy twins of the compiled kernels, and helpers that the sampler tests share."""

from itertools import pairwise, product

import numpy as np
from scipy import special

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import PARAMETERS

STEP_S = 0.2


def offsets_of(lengths):
    return np.concatenate([[0], np.cumsum(lengths)])


def episodes_of(lengths, situation, acceleration_mps2):
    return Episodes(
        ids=tuple(map(str, range(len(lengths)))),
        offsets=offsets_of(lengths),
        step_s=STEP_S,
        start_time_s=np.zeros(len(lengths)),
        situation=np.ascontiguousarray(situation),
        acceleration_mps2=np.ascontiguousarray(acceleration_mps2),
        acceleration_derived=np.zeros(sum(lengths), bool),
        drivers=tuple(map(str, range(len(lengths)))),
    )


def per_parameter(values):
    return dict(zip(PARAMETERS, map(float, values), strict=True))


def standard_scores(samples, expected=0.0):
    """How many standard errors the mean of independent samples lies from `expected`."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return (samples.mean(axis=0) - expected) / error


def draw_categories(random, probabilities):
    """One category for each distribution along the last axis."""
    uniforms = random.random((*probabilities.shape[:-1], 1))
    return (probabilities.cumsum(axis=-1)[..., :-1] < uniforms).sum(axis=-1)


def pair_log_density(regime_log_density, scenario_log_density):
    """(row, state), from (regime, row) and (scenario, row)."""
    pairs = product(regime_log_density, scenario_log_density)
    return np.column_stack([regime + scenario for regime, scenario in pairs])


def enumerate_paths(initial, transition, log_density):
    """Every path through one episode, the posterior probability of each, and the log-likelihood."""
    rows, states = log_density.shape
    paths = np.array(list(product(range(states), repeat=rows)))
    with np.errstate(divide="ignore"):
        log_joint = np.log(initial[paths[:, 0]])
        log_joint += np.log(transition[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    log_joint += log_density[np.arange(rows), paths].sum(axis=1)
    return paths, special.softmax(log_joint), special.logsumexp(log_joint)


def state_probabilities(initial, transition, log_density):
    """(row, state) probabilities given all of one episode, by adding up its paths."""
    paths, probabilities, _ = enumerate_paths(initial, transition, log_density)
    return np.array([np.bincount(states, probabilities, len(initial)) for states in paths.T])


def count_transitions(path, offsets, states):
    counts = np.zeros((states, states), int)
    for start, stop in pairwise(offsets):
        np.add.at(counts, (path[start : stop - 1], path[start + 1 : stop]), 1)
    return counts


def idm(situation, theta, floored):
    """`situation` is (feature, ...) and `theta` is (..., parameter); they broadcast."""
    speed, relative_speed, gap = situation
    free_speed, standing_gap, headway, acceleration, braking = np.moveaxis(theta, -1, 0)
    dynamic_gap = speed * headway + speed * relative_speed / (2 * np.sqrt(acceleration * braking))
    desired_gap = standing_gap + (np.maximum(dynamic_gap, 0) if floored else dynamic_gap)
    return acceleration * (1 - (speed / free_speed) ** 4 - (desired_gap / gap) ** 2)


def expected_acceleration(situation, last_situation, last_acceleration, theta, noise):
    """This step's IDM, plus what memory keeps of the last acceleration and of the IDM's change."""
    now = idm(situation, theta, noise.floored)
    if not noise.memory_s:
        return now
    change = now - idm(last_situation, theta, noise.floored)
    remembered = last_acceleration + noise.immediate_share * change
    return now + np.exp(-STEP_S / noise.memory_s) * (remembered - now)


def innovations(situation, acceleration, theta, noise):
    """Rows lie along the last axis. Only those that are `informative` mean anything."""
    last_situation, last_acceleration = np.roll(situation, 1, -1), np.roll(acceleration, 1, -1)
    return acceleration - expected_acceleration(
        situation, last_situation, last_acceleration, theta, noise
    )


def informative(speed, offsets, noise):
    standing = (speed < noise.standstill_mps) & (noise.standstill_mps > 0)
    first = np.isin(np.arange(offsets[-1]), offsets)
    return ~standing & ~(first & (noise.memory_s > 0))


def outer_products(points, label, labels):
    return np.array([points[:, label == own] @ points[:, label == own].T for own in range(labels)])


def walk(start, error, prior, bounds, steps, exponentials):
    """Metropolis steps on the density exp(-error / 2) * prior, between bounds."""
    current = start
    for step, exponential in zip(steps, exponentials, strict=True):
        candidate = current + step
        if (candidate < bounds[0]).any() or (candidate > bounds[1]).any():
            continue
        log_ratio = prior.logpdf(candidate) - prior.logpdf(current)
        log_ratio -= (error(candidate) - error(current)) / 2
        if np.exp(-exponential) < np.exp(min(log_ratio, 0)):
            current = candidate
    return current


def window_end(start, leader_mps, theta, memory_s, immediate_share):
    """The speed and gap after following these speeds, from (speed, gap, acceleration)."""
    (speed, gap, acceleration), last = start, None
    rho, share = np.exp(-STEP_S / memory_s), immediate_share + STEP_S / 2 / memory_s
    for now, later in pairwise(leader_mps):
        target = np.maximum(idm((speed, speed - now, np.maximum(gap, 0.1)), theta, True), -9)
        change = target - (target if last is None else last)
        acceleration = rho * (acceleration + share * change) + (1 - rho) * target
        acceleration, last = np.maximum(acceleration, -speed / STEP_S), target
        gap = gap + ((now + later) / 2 - speed - acceleration * STEP_S / 2) * STEP_S
        speed = speed + acceleration * STEP_S
    return np.stack([speed, gap], axis=-1)


def window_scales(first_gap_m, share):
    share = np.maximum(share, 0.2)
    return np.sqrt((first_gap_m + 3) / 18 * np.array([share, share**2])).T
