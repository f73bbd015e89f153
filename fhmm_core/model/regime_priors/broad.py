"""A broad prior on the regimes, under which the data decide their values and their number.

The number is settled before the chains start, by pilot fits with one regime more each time. The
pilots have random numbers of their own, so every chain and every seed gets the same number. A
regime is added if it explains enough, and if all of them then last and differ.
"""

import math
from itertools import product

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors.interface import (
    Guess,
    Pilot,
    PilotFit,
    Prepared,
    RegimePrior,
    fleeting,
    rungs,
    twins,
)
from fhmm_core.support.arrays import Flags

_GAP_SCATTER, _RESPONSE_SCATTER = 0.25, 0.5  # of a guess, in ln theta
_FIRST_SIGMA_MPS2 = 0.1
_SAME_GAP = 0.1  # in its logarithm
_SPLITS = np.array([[0, 0.15, 0.15, 0, 0], [0, 0, 0, 0.4, 0.4]])  # in ln theta, either way
_VALUES_A_REGIME = 6  # four of the IDM that the data can tell, its share and its stay
# In nats a window, for each regime that there is already. People vary by degrees, so enough data
# would pay for ever finer regimes, which other drivers' recordings then do not repeat.
_LEAST_GAIN = 0.02


class Broad(RegimePrior):
    name = "broad"
    headway_thresholds_s = (0.7, 1.1, 1.6, 2.4)
    response_words = ("slow to respond", "steady", "brisk")
    numbers_namesakes = leaves_spares_empty = counts_regimes = True

    def __init__(self, priors: Priors, regimes: int) -> None:
        super().__init__(priors, regimes)
        self.count = min(priors.theta.regimes_in_use or regimes, regimes)
        self.offsets[: self.count] = rungs(priors.theta.ladder_sd, self.count)

    def guess(
        self, random: np.random.Generator, episodes: Episodes, scenarios: int, number: int
    ) -> Guess:
        """Regimes spread over the recorded gaps, and moved at random in gap and response."""
        theta = np.tile(self.priors.theta.mean.array(), (self.regimes, 1))
        usual_m = theta[0, 1] + theta[0, 2] * np.maximum(episodes.speed_mps, 0)
        levels = (np.arange(self.regimes) % self.count + 0.5) / self.count
        gap, response = random.standard_normal((2, self.regimes, 1))
        theta[:, 1:3] *= np.quantile(episodes.gap_m / usual_m, levels)[:, None]
        theta[:, 1:3] *= np.exp(_GAP_SCATTER * gap * random.random())
        theta[:, 3:] *= np.exp(_RESPONSE_SCATTER * response)
        edges_mps = np.quantile(episodes.speed_mps, np.arange(1, scenarios) / scenarios)
        return Guess(
            regime=random.integers(self.count, size=len(episodes.ids)).repeat(episodes.lengths),
            scenario=np.searchsorted(edges_mps, episodes.speed_mps),
            sigma=np.full(self.regimes, _FIRST_SIGMA_MPS2),
            theta=self.within_bounds(np.log(theta)),
            in_use=np.arange(self.regimes) < self.count,
        )

    def prepared(
        self, episodes: Episodes, informative: Flags, scenarios: int, pilot: Pilot
    ) -> Prepared:
        noise, random = self.priors.noise, np.random.default_rng(0)
        windows = max(informative.sum() * min(episodes.step_s / noise.window_s, 1), 2)
        least_price = _VALUES_A_REGIME / 2 * math.log(windows)  # Schwarz's criterion
        chosen = self._with_count(1)
        best = pilot(random, chosen.priors, 1, chosen.guess(random, episodes, 1, 0))
        while chosen.count < self.count:
            # The smaller fit goes on, so that a larger one does not win by its further sweeps.
            same = chosen.guess(random, episodes, 1, 0)._replace(theta=best.parameters.theta)
            best = pilot(random, chosen.priors, 1, same.after(best.parameters))
            larger = self._with_count(chosen.count + 1)
            guesses = larger._guesses_after(random, episodes, best.parameters)
            fits = [pilot(random, larger.priors, 1, guess) for guess in guesses]
            fit = max(fits, key=lambda each: each.log_likelihood)
            price = max(least_price, _LEAST_GAIN * chosen.count * windows)
            pays = fit.log_likelihood - best.log_likelihood > price
            if not (self.priors.theta.regimes_in_use or (pays and larger._is_sound(episodes, fit))):
                break
            chosen, best = larger, fit
        return Prepared(chosen.priors, best.parameters)

    def _guesses_after(
        self, random: np.random.Generator, episodes: Episodes, smaller: Parameters
    ) -> list[Guess]:
        """A fresh one, and two for each regime of a smaller fit: split by gap, and by response."""
        guesses, new = [self.guess(random, episodes, 1, 0).after(smaller)], self.count - 1
        for split, apart in product(range(new), _SPLITS):
            log_theta = np.log(smaller.theta)
            halves = [log_theta[split] - apart, log_theta[split] + apart]
            log_theta[: new + 1] = np.r_[log_theta[:split], halves, log_theta[split + 1 : new]]
            guesses.append(guesses[0]._replace(theta=self.within_bounds(log_theta)))
        return guesses

    def _is_sound(self, episodes: Episodes, fit: PilotFit) -> bool:
        """Whether all of its regimes last, and no two are alike."""
        alike = twins(episodes, fit.parameters.theta, np.arange(self.count), _SAME_GAP)
        return not (alike or fleeting(episodes, fit.regime, self.count).any())

    def _with_count(self, count: int) -> "Broad":
        theta = self.priors.theta.model_copy(update={"regimes_in_use": count})
        return Broad(self.priors.model_copy(update={"theta": theta}), self.regimes)
