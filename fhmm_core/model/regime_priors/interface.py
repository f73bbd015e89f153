"""What a prior on the regimes gives to the sampler, and what all such priors share.

Each regime's ln theta is normal between bounds, around the prior's mean plus the regime's offset.
Sigma squared is inverse gamma.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import PARAMETERS
from fhmm_core.model.parameters import Parameters, marginals
from fhmm_core.model.priors import Priors
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.conjugate import draw_normal_inverse_wishart

_ATTEMPTS = 20  # to draw a theta within the bounds


class Guess(NamedTuple):
    """Where a chain might start. With no theta of its own, one is fitted to its labels."""

    regime: Integers  # (row,)
    scenario: Integers  # (row,)
    sigma: Floats
    theta: Floats | None = None
    in_use: Flags | None = None  # all, unless it says
    window: Floats | None = None

    def after(self, fit: Parameters) -> "Guess":
        """The same regimes, with what they share taken from an earlier fit."""
        return self._replace(sigma=fit.sigma, window=fit.window)


class PilotFit(NamedTuple):
    parameters: Parameters
    regime: Integers  # (row,)
    log_likelihood: float  # the mean of the last sweeps


# A short fit with these priors and so many scenarios, from a guess, with its random numbers.
Pilot = Callable[[np.random.Generator, Priors, int, Guess], PilotFit]


class Prepared(NamedTuple):
    priors: Priors  # for these data
    fit: Parameters | None = None  # one candidate for every chain's start


class Pruned(NamedTuple):
    order: Integers  # for each regime's new number, its old one
    in_use: Flags  # by the new numbers
    regime: Integers  # (row,), by the new numbers


class RegimePrior(ABC):
    name: ClassVar[str]  # in the model file
    # The time gaps between the names very close, close, medium, far and very far.
    headway_thresholds_s: ClassVar[tuple[float, ...]]
    response_words: ClassVar[tuple[str, ...]] = ("gentle", "", "brisk")  # by a_max
    numbers_namesakes: ClassVar[bool] = False
    # An empty regime is then no fault. It has no chance of being an episode's first, and the
    # sampler never brings it back.
    leaves_spares_empty: ClassVar[bool] = False
    counts_regimes: ClassVar[bool] = False  # from the data alone, which takes many drivers

    def __init__(self, priors: Priors, regimes: int) -> None:
        self.priors, self.regimes = priors, regimes
        self.offsets: Floats = np.zeros((regimes, len(PARAMETERS)))
        self.log_theta_bounds = np.log([priors.theta.lower.array(), priors.theta.upper.array()])

    @abstractmethod
    def guess(
        self, random: np.random.Generator, episodes: Episodes, scenarios: int, number: int
    ) -> Guess:
        """One of a chain's candidates for its start, which are numbered from 0."""

    def prepared(
        self, episodes: Episodes, informative: Flags, scenarios: int, pilot: Pilot
    ) -> Prepared:
        """What is settled once, for all chains."""
        return Prepared(self.priors)

    def in_use(self, initial: Floats) -> Flags:
        """The regimes that a path may enter."""
        if self.leaves_spares_empty:
            return np.asarray(marginals(initial, self.regimes)[0] > 0)
        return np.ones(self.regimes, bool)

    def merit(self, parameters: Parameters) -> float:
        """What is added to the log-likelihood when the candidates for a start are compared."""
        return 0.0

    def pruned(self, episodes: Episodes, parameters: Parameters, regime: Integers) -> Pruned | None:
        """Which regimes a candidate is to keep, or None to leave it as it is."""
        return None

    def distances(self, parameters: Parameters) -> Floats:
        """The (regime, centre) squared distances from the regimes' centres, in prior sds."""
        offsets = np.log(parameters.theta)[:, None] - parameters.log_theta_mean - self.offsets
        precision = np.linalg.inv(parameters.log_theta_covariance)
        return np.asarray(((offsets @ precision) * offsets).sum(axis=-1))

    def within_bounds(self, log_theta: Floats) -> Floats:
        """The nearest theta that lies just inside the bounds."""
        lower, upper = self.log_theta_bounds
        margin = (upper - lower) / 1000
        return np.asarray(np.exp(np.clip(log_theta, lower + margin, upper - margin)))

    def fixed_hierarchy(self) -> tuple[Floats, Floats]:
        """The mean and covariance of ln theta, as the priors state them."""
        return np.log(self.priors.theta.mean.array()), np.diag(
            self.priors.theta.log_sd.array() ** 2
        )

    def draw_hierarchy(self, random: np.random.Generator, theta: Floats) -> tuple[Floats, Floats]:
        """Draw the mean and covariance of ln theta, if the prior is hierarchical."""
        prior, (centre, covariance) = self.priors.theta, self.fixed_hierarchy()
        if not prior.hierarchical:
            return centre, covariance
        points = np.column_stack(
            [np.ones(len(theta)), np.log(theta / np.exp(self.offsets)) - centre]
        )
        mean, covariance = draw_normal_inverse_wishart(
            random, (points.T @ points)[None], prior.kappa, prior.nu, prior.scale
        )
        return centre + mean[0], covariance[0]

    def draw_log_theta(
        self, random: np.random.Generator, parameters: Parameters, regime: int, otherwise: Floats
    ) -> Floats:
        """A draw for a regime that holds no row."""
        root = np.linalg.cholesky(parameters.log_theta_covariance)
        centre = parameters.log_theta_mean + self.offsets[regime]
        draws = centre + random.standard_normal((_ATTEMPTS, len(centre))) @ root.T
        lower, upper = self.log_theta_bounds
        inside = draws[((lower < draws) & (draws < upper)).all(axis=1)]
        return inside[0, :] if len(inside) else otherwise

    def draw_sigma(self, random: np.random.Generator, counts: Floats, errors: Floats) -> Floats:
        """A draw given each regime's number of informative rows and its weighted squared error."""
        prior = self.priors.variance
        if prior.shared:
            counts, errors = counts.sum(keepdims=True), errors.sum(keepdims=True)
        variance = (prior.scale + errors / 2) / random.standard_gamma(prior.shape + counts / 2)
        return np.resize(np.sqrt(variance), self.regimes)
