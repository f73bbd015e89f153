"""The records that describe a fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fhmm_core.model.driver_parameters import DEFAULT_PARAMETERS, WITHOUT_STARTS, DriverParameters
from fhmm_core.model.leader import LeaderModel
from fhmm_core.model.observations.interface import ObservationModel
from fhmm_core.model.parameters import EMPTY_SHARE, Parameters, SampleStatistics, marginals
from fhmm_core.model.presets import Components, choose_components
from fhmm_core.model.priors import Priors
from fhmm_core.model.tuning import FlowMatch, SingleIdm, Starts, Tuning, TuningOutcome
from fhmm_core.support.arrays import Flags, Floats


@dataclass(frozen=True)
class TrainingData:
    """What a model remembers of its data. Triples are speed, relative speed and gap."""

    sha256: str
    episode_fingerprints: tuple[str, ...]
    rows: int
    lowest: Floats
    median: Floats
    highest: Floats
    drivers: int = 0  # 0 if the file is too old to say


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted model. Get one from `calibrate` or `load_model`.

    Attributes:
        posterior: The parameters by (chain, draw, ...), with labels aligned across chains.
        statistics: Each draw's log-likelihood, acceptance rate and shares of the states.
        kept: For each chain, whether it is the best or agrees with it.
        step_s: The time step in seconds.
        preset: The preset's name.
        priors: The priors that were used.
        seed: The seed of the fit.
        burn_in: The sweeps that each chain discarded.
        interrupted: Whether it lacks draws or tuning that were asked for.
        training: The size, range and fingerprints of the training data.
        tuning: What closed-loop tuning found.
        single_idm: The best single IDM, which is fitted along with the tuning.
        starts: How drivers move off; with `trajectory` or `persistent`, or after `match`.
        flow_match: What `match` changed and reached.
        leader: The leader model for forecasts. Without one, the bundled model's is used.
        tuning_outcome: The error that tuning left on platoons, and the values that a bound held.
        adjusted: The names of the driver's values that `adjust` has set.
    """

    posterior: Parameters
    statistics: SampleStatistics
    kept: Flags
    step_s: float
    preset: str
    priors: Priors
    seed: int
    burn_in: int
    interrupted: bool
    training: TrainingData
    tuning: Tuning | None = None
    single_idm: SingleIdm | None = None
    starts: Starts | None = None
    flow_match: FlowMatch | None = None
    leader: LeaderModel | None = None
    tuning_outcome: TuningOutcome | None = None
    adjusted: tuple[str, ...] = ()
    _parameters: Mapping[str, float] = field(default_factory=dict)  # those that are no default
    _components: Components | None = None  # if they are not those of its preset and priors

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return int(self.posterior.sigma.shape[2])

    @property
    def scenarios(self) -> int:
        """The number of scenarios."""
        return int(self.posterior.scenario_mean.shape[2])

    @cached_property
    def draws(self) -> Parameters:
        """The draws of the kept chains, along one leading axis."""
        return Parameters(*(np.concatenate(values[self.kept]) for values in self.posterior))

    @cached_property
    def mean(self) -> Parameters:
        """The posterior mean over the kept chains; geometric for theta and sigma."""
        mean = Parameters(*(values.mean(axis=0, dtype=np.float64) for values in self.draws))
        return mean._replace(
            theta=np.exp(np.log(self.draws.theta).mean(axis=0)),
            sigma=np.exp(np.log(self.draws.sigma).mean(axis=0)),
            transition=mean.transition / mean.transition.sum(axis=1, keepdims=True),
        )

    @cached_property
    def state_share(self) -> Floats:
        """The share of the training rows in each state."""
        return np.asarray(self.statistics.state_share[self.kept].mean(axis=(0, 1)))

    @property
    def regime_share(self) -> Floats:
        """The share of the training rows in each regime."""
        return marginals(self.state_share, self.regimes)[0]

    @property
    def scenario_share(self) -> Floats:
        """The share of the training rows in each scenario."""
        return marginals(self.state_share, self.regimes)[1]

    @cached_property
    def step_sigma(self) -> Floats:
        """Each regime's noise in one model step."""
        return observation_of(self).step_sigma(self.mean, self.tuning)

    @cached_property
    def typical_theta(self) -> Floats:
        """The geometric mean of the regimes, by their shares."""
        weights = self.regime_share * (self.regime_share >= EMPTY_SHARE)
        return np.asarray(np.exp(np.average(np.log(self.mean.theta), 0, weights)))

    @property
    def usual_gaps(self) -> tuple[float, float]:
        """The usual driver's standing gap in metres, and time gap in seconds."""
        if self.tuning is None:
            return self.typical_theta[1], self.typical_theta[2]
        return self.tuning.usual_standing_gap_m, self.tuning.usual_headway_s

    def __repr__(self) -> str:
        return (
            f"<Model {self.preset!r}: {self.regimes} regimes x {self.scenarios} scenarios, "
            f"{self.kept.sum()} of {len(self.kept)} chains kept>"
        )


def components_of(model: Model) -> Components:
    return model._components or choose_components(model.preset, model.priors)


def observation_of(model: Model) -> ObservationModel:
    return components_of(model).observation(model.priors.noise, model.step_s)


def parameters_of(model: Model) -> DriverParameters:
    defaults = WITHOUT_STARTS if model.starts is None else DEFAULT_PARAMETERS
    return replace(defaults, **model._parameters) if model._parameters else defaults


def with_parameters(model: Model, values: Mapping[str, float]) -> Model:
    return replace(model, _parameters={**model._parameters, **values})
