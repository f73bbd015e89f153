"""A prior that spreads the regimes over a ladder of gaps.

Each regime has a centre of its own: s0 and T are the mean's times exp(ladder_sd z), where z runs
through evenly spaced quantiles of the normal distribution.

On real recordings the likelihood alone does not find ways of driving. People do not correct small
errors of their gap, and it gains most by making every regime respond to nothing. So this prior is
made to weigh as much as a fixed share of the data. Where a pilot fit shows that the IDM does
explain the accelerations, there is no such pull to resist, and the prior is loosened.

The search for a start takes out any regime that repeats another or does not last.
"""

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import POSITIVE_RANGE, Priors
from fhmm_core.model.regime_priors.interface import (
    Guess,
    Pilot,
    Prepared,
    Pruned,
    RegimePrior,
    fleeting,
    rungs,
    twins,
)
from fhmm_core.support.arrays import Flags, Integers

_GAP_SCATTER, _RESPONSE_SCATTER = 0.2, 0.4  # in ln theta
_FIRST_SIGMA_MPS2 = 0.3
_STATED_FOR_S = 3600.0  # of driving; a ladder's prior is as stated up to this much
# sigma over the mean size of the averaged accelerations. Real recordings give 0.8 to 1.2.
_LOOSENED_BELOW = 0.7
_MOST_LOOSENING = 10.0


class Ladder(RegimePrior):
    name = "ladder"
    headway_thresholds_s = (0.8, 1.15, 1.55, 2.15)
    numbers_namesakes = leaves_spares_empty = True

    def __init__(self, priors: Priors, regimes: int) -> None:
        super().__init__(priors, regimes)
        self.offsets = rungs(priors.theta.ladder_sd, regimes)

    def guess(
        self,
        random: np.random.Generator,
        episodes: Episodes,
        scenarios: int,
        number: int,
        scatter: float = 1.0,
    ) -> Guess:
        """The prior's centres, each moved at random in its gap and in its response."""
        gap, response = scatter * random.standard_normal((2, self.regimes, 1))
        log_theta = np.log(self.priors.theta.mean.array()) + self.offsets
        log_theta[:, 1:3] += _GAP_SCATTER * gap
        log_theta[:, 3:] += _RESPONSE_SCATTER * response
        theta = self.within_bounds(log_theta)

        # Scenarios start as bands of speed, with edges of this start's own.
        widths = np.exp(scatter * _GAP_SCATTER * random.standard_normal(scenarios)).cumsum()
        edges_mps = np.quantile(episodes.speed_mps, widths[:-1] / widths[-1])
        scenario = np.searchsorted(edges_mps, episodes.speed_mps)
        regime = random.integers(self.regimes, size=len(episodes.ids)).repeat(episodes.lengths)
        return Guess(regime, scenario, np.full(self.regimes, _FIRST_SIGMA_MPS2), theta)

    def prepared(
        self, episodes: Episodes, informative: Flags, scenarios: int, pilot: Pilot
    ) -> Prepared:
        hours = max(informative.sum() * episodes.step_s / _STATED_FOR_S, 1.0)
        random = np.random.default_rng(0)  # so the priors are the same for every chain and seed
        guess = self.guess(random, episodes, scenarios, 0, scatter=0.0)
        sigma = pilot(
            random, _weighted(self.priors, hours, 1.0), scenarios, guess
        ).parameters.sigma.mean()
        sizes_mps2 = np.abs(episodes.acceleration_mps2[informative])
        explained = _LOOSENED_BELOW * sizes_mps2.sum() / max(len(sizes_mps2), 1) / sigma
        loosening = float(np.clip(explained**3, 1, _MOST_LOOSENING))
        return Prepared(_weighted(self.priors, hours, loosening))

    def pruned(self, episodes: Episodes, parameters: Parameters, regime: Integers) -> Pruned:
        """Spare regimes go, and each of the others moves to the rung that suits it best."""
        from scipy.optimize import linear_sum_assignment

        in_use = self.in_use(parameters.initial)
        half_a_rung = np.diff(self.offsets[:, 2]).min(initial=np.inf) / 2
        if alike := twins(episodes, parameters.theta, np.flatnonzero(in_use), half_a_rung):
            spare, other = sorted(alike, key=lambda number: np.count_nonzero(regime == number))
            in_use[spare], regime = False, np.where(regime == spare, other, regime)
        in_use &= ~fleeting(episodes, regime, self.regimes)
        rung = linear_sum_assignment(self.distances(parameters) * in_use[:, None])[1]
        order = np.argsort(rung)
        return Pruned(order, in_use[order], rung[regime])


def _weighted(priors: Priors, hours: float, loosening: float) -> Priors:
    values = priors.model_dump()
    spreads, variance = values["theta"]["log_sd"], values["variance"]
    for section, name, factor in (
        *((spreads, name, loosening / hours**0.5) for name in spreads),
        (values["transition"], "weight_s", hours / loosening**2),
        (variance, "shape", hours),
        (variance, "scale", hours),
    ):
        section[name] = float(np.clip(section[name] * factor, *POSITIVE_RANGE))
    return Priors.model_validate(values)
