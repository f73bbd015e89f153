"""The priors on the transition matrix. Each draws it given the (state, next state) counts.

No path leads into a regime that is not `in_use`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fhmm_core.model.priors import TransitionPrior
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.conjugate import draw_dirichlet


class TransitionForm(NamedTuple):
    name: str  # in the model file
    draw: Callable[[np.random.Generator, TransitionPrior, Integers, Flags, float], Floats]


def _draw_rows(
    random: np.random.Generator, prior: TransitionPrior, counts: Integers, in_use: Flags, _: float
) -> Floats:
    """Each row is Dirichlet, with `concentration / regimes` a cell and `stickiness` for staying."""
    cell, staying = prior.concentration / len(in_use), np.eye(len(counts))
    possible = in_use.repeat(len(counts) // len(in_use))
    return draw_dirichlet(random, (cell + prior.stickiness * staying + counts) * possible)


def _draw_product(
    random: np.random.Generator,
    prior: TransitionPrior,
    flat: Integers,
    in_use: Flags,
    step_s: float,
) -> Floats:
    """The matrix is P(scenario | last scenario) P(regime | last regime, scenario).

    The second factor's prior counts like `weight_s` of driving in each regime, with stays of
    `mean_stay_s`, where a move over one more regime is `further_share` times as likely.
    """
    regimes, scenarios = len(in_use), len(flat) // len(in_use)
    counts = flat.reshape(regimes, scenarios, regimes, scenarios)
    of_scenarios = prior.concentration / scenarios + counts.sum(axis=(0, 2))
    scenario = draw_dirichlet(random, of_scenarios)

    place = np.cumsum(in_use)
    moves = prior.further_share ** np.abs(place[:, None] - place) * in_use * (1 - np.eye(regimes))
    moves /= moves.sum(axis=1, keepdims=True).clip(1e-300)
    staying, stay = np.exp(-step_s / prior.mean_stay_s), np.eye(regimes)
    usual = staying * stay + (1 - staying) * moves
    pseudo_counts = (prior.weight_s / step_s * usual + prior.stickiness * stay) / scenarios
    # (last regime, scenario, regime)
    of_regimes = pseudo_counts[:, None] + counts.sum(axis=1).swapaxes(1, 2)
    regime = draw_dirichlet(random, of_regimes * in_use)
    return np.asarray(np.einsum("cd,bde->bced", scenario, regime).reshape(flat.shape))


DIRICHLET = TransitionForm("dirichlet", _draw_rows)
PRODUCT = TransitionForm("product", _draw_product)
