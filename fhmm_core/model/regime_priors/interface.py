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
_SAME_RESPONSE = 0.35  # in ln a_max
_LEAST_STAY_INTERVALS = 2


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
        """What is added to the log-likelihood when the candidates for a start are compared.

        It is the log prior of the thetas in use, up to a constant.
        """
        in_use = self.in_use(parameters.initial)
        return float(-self.distances(parameters).diagonal()[in_use].sum() / 2)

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


def twins(
    episodes: Episodes, theta: Floats, in_use: Integers, same_gap: float
) -> tuple[int, int] | None:
    """The most alike two, if they respond alike and their log gaps are under `same_gap` apart."""
    if len(in_use) < 2:
        return None
    _, standing_gap_m, headway_s, a_max, _ = theta[in_use].T
    gap_m = standing_gap_m + max(np.median(episodes.speed_mps), 0) * headway_s
    traits = np.log([gap_m, a_max]).T / (same_gap, _SAME_RESPONSE)
    apart = np.abs(traits[:, None] - traits).max(axis=-1) + np.eye(len(in_use))
    first, second = np.unravel_index(apart.argmin(), apart.shape)
    return (int(in_use[first]), int(in_use[second])) if apart.min() < 1 else None


def rungs(ladder_sd: float, regimes: int) -> Floats:
    """Each regime's offset from the prior's mean of ln theta."""
    from scipy.special import ndtri  # slow to import

    return np.outer(ladder_sd * ndtri((np.arange(regimes) + 0.5) / regimes), [0, 1, 1, 0, 0])


def fleeting(episodes: Episodes, regime: Integers, regimes: int) -> Flags:
    """Rare regimes that are left at once hold only the changes between others."""
    entered = np.diff(regime, prepend=-1) != 0
    entered[episodes.offsets[:-1]] = True
    rows = np.bincount(regime, minlength=regimes)
    stays = np.bincount(regime[entered], minlength=regimes)
    return np.asarray((rows < rows.mean() / 2) & (rows <= _LEAST_STAY_INTERVALS * stays))
