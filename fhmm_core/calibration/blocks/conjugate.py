"""Draws from the conjugate families that several blocks share."""

import numpy as np

from fhmm_core.support.arrays import Floats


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

    # Bartlett's decomposition: B B' is Wishart, so R = chol(scales) B'^-1 gives R R' its inverse.
    axis = np.arange(size)
    bartlett = random.standard_normal((groups, size, size)) * (axis[:, None] > axis)
    bartlett[:, axis, axis] = np.sqrt(random.chisquare((nu + counts)[:, None] - axis))
    roots = np.linalg.cholesky(scales) @ np.linalg.inv(bartlett).mT
    offsets = (roots @ random.standard_normal((groups, size, 1)))[..., 0]
    return centres + offsets / np.sqrt(kappas), roots @ roots.mT
