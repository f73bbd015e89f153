"""What stays fixed during a fit: the data, the sizes and the priors in SI units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.emissions import informative_rows
from fhmm_core.model.priors import Priors
from fhmm_core.support.arrays import Flags, Floats, Integers

_BATCH_ROWS = 8192  # a batch's work stays in the processor's cache, whatever the size of the data
_PROBE_ROWS = 1000
_LEAST_SPREAD = 0.01  # stands in for the standard deviation of a constant column


@dataclass(frozen=True)
class Problem:
    episodes: Episodes
    regimes: int
    scenarios: int
    priors: Priors
    centre: Floats  # (feature,): with `spread`, the standardisation of the scenario prior
    spread: Floats
    anchors: Floats | float = 0.0  # (scenario, 4, 4): the moments that its prior holds
    recorded: Episodes | None = None  # where `episodes` are averages of other rows

    @classmethod
    def standardised(
        cls, episodes: Episodes, regimes: int, scenarios: int, priors: Priors
    ) -> "Problem":
        spread = np.maximum(episodes.situation.std(axis=1), _LEAST_SPREAD)
        problem = cls(episodes, regimes, scenarios, priors, episodes.situation.mean(axis=1), spread)
        if not (weight := priors.scenarios.anchor_weight):
            return problem
        by_speed = problem.scenario_points[:, np.argsort(episodes.speed_mps, kind="stable")]
        bands = np.array_split(by_speed, scenarios, axis=1)
        return replace(problem, anchors=weight * np.array([band @ band.T for band in bands]))

    @property
    def data(self) -> Episodes:
        """As it was given, at the model's step."""
        return self.recorded or self.episodes

    @cached_property
    def ladder(self) -> Floats:
        """(regime, parameter): each regime's centre in ln theta, less the prior's mean."""
        levels = ndtri((np.arange(self.regimes) + 0.5) / self.regimes)
        return np.outer(self.priors.theta.ladder_sd * levels, [0, 1, 1, 0, 0])

    @property
    def states(self) -> int:
        return self.regimes * self.scenarios

    @cached_property
    def batches(self) -> list[tuple[slice, Episodes]]:
        """Groups of episodes, each with the rows that it takes up in the whole."""
        batches = self.episodes.batches(_BATCH_ROWS)
        stops = np.cumsum([batch.rows for batch in batches])
        return [(slice(stop - b.rows, stop), b) for b, stop in zip(batches, stops, strict=True)]

    @cached_property
    def scenario_points(self) -> Floats:
        """Each row's (1, standardised situation), as a column."""
        standardised = (self.episodes.situation - self.centre[:, None]) / self.spread[:, None]
        return np.vstack([np.ones(self.episodes.rows), standardised])

    @cached_property
    def probe_rows(self) -> Integers:
        """The rows whose states are kept with each draw, to align labels by."""
        rows = self.episodes.rows
        return np.linspace(0, rows - 1, min(rows, _PROBE_ROWS)).astype(np.int64)

    @cached_property
    def informative(self) -> Flags:
        return informative_rows(self.episodes, self.priors.noise)

    @cached_property
    def log_theta_bounds(self) -> Floats:
        """(lower and upper, parameter)."""
        return np.log([self.priors.theta.lower.array(), self.priors.theta.upper.array()])
