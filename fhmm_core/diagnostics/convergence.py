"""Whether the chains agree: R-hat and effective sample size (Vehtari et al. 2021)."""

from typing import NamedTuple

import numpy as np

from fhmm_core.data.episodes import FEATURES
from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.parameters import EMPTY_SHARE, Window
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Flags, Floats

DISAGREEING_R_HAT = 1.2  # of a chain with the best one, on any monitored quantity
CONVERGED_R_HAT = 1.05
ENOUGH_EFFECTIVE_DRAWS = 100


class Convergence(NamedTuple):
    """The worst of the monitored quantities."""

    r_hat: float  # over the kept chains
    r_hat_of: str
    effective_draws: float
    effective_draws_of: str
    r_hat_all_chains: float


def r_hat(draws: Floats) -> Floats:
    """Find the rank-normalised split R-hat of (chain, draw, ...). One chain is cut in two first."""
    from arviz_stats.base import array_stats  # slow to import

    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.stack([draws[0, :half], draws[0, -half:]])
    with np.errstate(invalid="ignore", divide="ignore"):  # a constant has no R-hat
        values = array_stats.rhat(draws, chain_axis=0, draw_axis=1)
    return np.asarray(np.nan_to_num(values, nan=1.0, posinf=1e9))


def effective_draws(draws: Floats) -> Floats:
    """The bulk effective sample size of (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1))


def monitored(model: Model) -> tuple[list[str], Floats]:
    """The names and (chain, draw, quantity) values of all that is judged.

    An empty regime or scenario only repeats its prior, so it is left out.
    """
    posterior = model.posterior
    columns = {"the log-likelihood": model.statistics.log_likelihood}
    for regime in np.flatnonzero(model.regime_share >= EMPTY_SHARE):
        for number, name in enumerate(PARAMETERS):
            columns[f"{name} of regime {regime + 1}"] = posterior.theta[:, :, regime, number]
        columns[f"sigma of regime {regime + 1}"] = posterior.sigma[:, :, regime]
    columns |= zip(Window._fields, np.moveaxis(posterior.window, -1, 0), strict=False)
    for scenario in np.flatnonzero(model.scenario_share >= EMPTY_SHARE):
        for number, name in enumerate(FEATURES):
            values = posterior.scenario_mean[:, :, scenario, number]
            columns[f"{name} of scenario {scenario + 1}"] = values
    return list(columns), np.stack(list(columns.values()), axis=-1)


def agreeing_chains(model: Model, best: int) -> Flags:
    _, values = monitored(model)
    return np.array(
        [
            chain == best or r_hat(values[[best, chain]]).max() < DISAGREEING_R_HAT
            for chain in range(len(values))
        ]
    )


def convergence(model: Model) -> Convergence:
    names, values = monitored(model)
    kept_r_hat, effective = r_hat(values[model.kept]), effective_draws(values[model.kept])
    return Convergence(
        float(kept_r_hat.max()),
        names[kept_r_hat.argmax()],
        float(effective.min()),
        names[effective.argmin()],
        float((kept_r_hat if model.kept.all() else r_hat(values)).max()),
    )
