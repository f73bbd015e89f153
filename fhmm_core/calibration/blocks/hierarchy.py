"""The mean and covariance that the regimes' ln theta share."""

import numpy as np

from fhmm_core.calibration.blocks.conjugate import draw_normal_inverse_wishart
from fhmm_core.model.priors import ThetaPrior
from fhmm_core.support.arrays import Floats


def draw_hierarchy(
    random: np.random.Generator, prior: ThetaPrior, theta: Floats
) -> tuple[Floats, Floats]:
    """A draw if the prior is hierarchical, else its fixed values."""
    centre = np.log(prior.mean.array())
    if not prior.hierarchical:
        return centre, np.diag(prior.log_sd.array() ** 2)
    points = np.column_stack([np.ones(len(theta)), np.log(theta) - centre])
    mean, covariance = draw_normal_inverse_wishart(
        random, (points.T @ points)[None], prior.kappa, prior.nu, prior.scale
    )
    return centre + mean[0], covariance[0]
