"""Draws from conjugate families, and the sums of outer products that they start from."""

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import kernel, pasted

_BLOCK = 160  # points a label collects before they are summed as vectors


def draw_dirichlet(random: np.random.Generator, concentration: Floats) -> Floats:
    """One draw along the last axis, made in logarithms: small concentrations underflow.

    A concentration of 0 gives a probability of 0.
    """
    log_gamma = np.log(random.standard_gamma(concentration + 1))
    with np.errstate(divide="ignore"):
        log_gamma -= random.standard_exponential(concentration.shape) / concentration
    weights = np.exp(log_gamma - log_gamma.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def draw_normal_inverse_wishart(
    random: np.random.Generator, moments: Floats, kappa: float, nu: float, scale: float
) -> tuple[Floats, Floats]:
    """A mean and covariance for each group, under a prior with mean 0 and scale `scale * I`.

    `moments[group]` is the sum of u u' over the group's points, with u = (1, point).
    """
    groups, size = len(moments), moments.shape[1] - 1
    counts, sums, squares = moments[:, 0, 0], moments[:, 0, 1:], moments[:, 1:, 1:]
    kappas = (kappa + counts)[:, None]
    centres = sums / kappas
    scales = scale * np.eye(size) + squares - sums[:, :, None] * centres[:, None, :]
    roots = draw_inverse_wishart_roots(random, scales, nu + counts)
    offsets = (roots @ random.standard_normal((groups, size, 1)))[..., 0]
    return centres + offsets / np.sqrt(kappas), roots @ roots.mT


def draw_inverse_wishart_roots(random: np.random.Generator, scales: Floats, nu: Floats) -> Floats:
    """For each group, an R such that R R' is inverse Wishart."""
    # Bartlett's decomposition: B B' is Wishart, so R = chol(scales) B'^-1 gives R R' its inverse.
    axis = np.arange(scales.shape[1])
    bartlett = random.standard_normal(scales.shape) * (axis[:, None] > axis)
    bartlett[:, axis, axis] = np.sqrt(random.chisquare(nu[:, None] - axis))
    return np.asarray(np.linalg.cholesky(scales) @ np.linalg.inv(bartlett).mT)


@kernel
def add_outer_products(points: Floats, label: Integers, sums: Floats) -> None:
    """Add u u' to `sums[label[row]]`, for each column u of the (size, row) `points`."""
    size = len(points)
    waiting, counts = np.empty((len(sums), size, _BLOCK)), np.zeros(len(sums), np.uint64)
    for row in range(len(label)):
        own = np.uint64(label[row])
        count = counts[own]
        for axis in range(size):
            waiting[own, axis, count] = points[axis, row]
        counts[own] = count + np.uint64(1)
        if counts[own] == _BLOCK:
            _add_block(waiting, int(own), _BLOCK, sums)
            counts[own] = 0
    for remaining in range(len(sums)):
        _add_block(waiting, remaining, int(counts[remaining]), sums)


@pasted
def _add_block(waiting: Floats, label: int, count: int, sums: Floats) -> None:
    for first in range(waiting.shape[1]):
        for second in range(first + 1):
            total = 0.0
            for point in range(count):
                total += waiting[label, first, point] * waiting[label, second, point]
            sums[label, first, second] += total
            sums[label, second, first] = sums[label, first, second]
