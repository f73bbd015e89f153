"""What stays fixed during a fit: the data, the sizes, the components and the priors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.observations.interface import ObservationModel, Observations
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.presets import Components
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.support.arrays import Floats, Integers

_PROBE_ROWS = 1000
_LEAST_SPREAD = 0.01  # stands in for the standard deviation of a constant column


@dataclass(frozen=True)
class Problem:
    episodes: Episodes  # what the observation model explains
    regimes: int
    scenarios: int
    components: Components
    priors: Priors
    centre: Floats  # (feature,): with `spread`, the standardisation of the scenario prior
    spread: Floats
    anchors: Floats | float = 0.0  # (scenario, 4, 4): the moments that its prior holds
    recorded: Episodes | None = None  # what `episodes` were made from
    pilot_fit: Parameters | None = None  # one candidate for every chain's start

    @classmethod
    def standardised(
        cls,
        episodes: Episodes,
        regimes: int,
        scenarios: int,
        components: Components,
        priors: Priors,
    ) -> "Problem":
        spread = np.maximum(episodes.situation.std(axis=1), _LEAST_SPREAD)
        centre = episodes.situation.mean(axis=1)
        problem = cls(episodes, regimes, scenarios, components, priors, centre, spread)
        if not (weight := priors.scenarios.anchor_weight):
            return problem
        by_speed = problem.scenario_points[:, np.argsort(episodes.speed_mps, kind="stable")]
        bands = np.array_split(by_speed, scenarios, axis=1)
        return replace(problem, anchors=weight * np.array([band @ band.T for band in bands]))

    @property
    def data(self) -> Episodes:
        """The recordings as they were given, at the model's step."""
        return self.recorded or self.episodes

    @cached_property
    def observation(self) -> ObservationModel:
        return self.components.observation(self.priors.noise, self.data.step_s)

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.episodes, self.observation.informative(self.episodes))

    @cached_property
    def regime_prior(self) -> RegimePrior:
        return self.components.regime_prior(self.priors, self.regimes)

    @property
    def states(self) -> int:
        return self.regimes * self.scenarios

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
