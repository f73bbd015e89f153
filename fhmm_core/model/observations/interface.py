"""What an observation model must give to the sampler, to labelling and to the live filter.

The first two use an `ObservationModel`. The live filter is compiled, so there a model is a record
of numbers, for which its module `implements` the functions at the end of this file.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Theta, regime_theta
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.priors import Noise
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.model.tuning import Tuning
from fhmm_core.support.arrays import Flags, Floats, Integers, Record, Records
from fhmm_core.support.compiled import with_default

_BATCH_ROWS = 8192  # a batch's work stays in the processor's cache, whatever the size of the data


class Row(Record):
    speed_mps: float
    relative_speed_mps: float
    gap_m: float
    acceleration_mps2: float  # NaN if it was not measured


@dataclass(frozen=True)
class Observations:
    """What the sampler sees of the recordings. Each row has a state of its own."""

    episodes: Episodes
    informative: Flags  # (row,): whether it says something about the regime

    @cached_property
    def batches(self) -> list[tuple[slice, Episodes]]:
        """Groups of episodes, each with the rows that it takes up in the whole."""
        batches = self.episodes.batches(_BATCH_ROWS)
        stops = np.cumsum([batch.rows for batch in batches])
        return [(slice(stop - b.rows, stop), b) for b, stop in zip(batches, stops, strict=True)]


class RegimeDraw(NamedTuple):
    theta: Floats
    sigma: Floats
    accepted_share: float  # of the regimes, whose theta moved
    window: Floats = np.empty(0)


class ObservationModel(ABC):
    name: ClassVar[str]  # in the model file
    # Labels and forecasts then give it filtered speeds and gaps, and not the sensors' readings.
    reads_estimates: ClassVar[bool] = False
    # Those estimates allow for a sensor's slow errors. Released models label without that.
    learns_sensor: ClassVar[bool] = False
    # Its labels rule out a regime for which the leader is too far ahead to matter.
    knows_reach: ClassVar[bool] = False
    # The live filter fills its memory across a dropout, and does not clear it.
    bridges_dropouts: ClassVar[bool] = False
    # What the live filter remembers for it of each vehicle. All of its fields are floats.
    memory: type[Record] | None = None
    # The fields of `Tuning` with which a model drives until it is tuned.
    untuned: ClassVar[Mapping[str, float]] = {}

    def __init__(self, noise: Noise, step_s: float) -> None:
        self.noise, self.step_s = noise, step_s
        self.steps = 1  # so many model steps together count as one observation
        self.step_noise = noise  # by which the next step's acceleration is predicted
        self.first_window: Floats = np.empty(0)  # where a chain starts `Parameters.window`

    def explained(self, episodes: Episodes) -> Episodes:
        """What the model explains at each step, in place of that step's row."""
        return episodes

    def observed(self, episodes: Episodes) -> Episodes:
        """What the sampler fits, with a row for each observation: one for every `steps` steps."""
        return self.explained(episodes)

    @abstractmethod
    def informative(self, explained: Episodes) -> Flags:
        """Which rows say something about the regime."""

    @abstractmethod
    def regime_log_density(self, explained: Episodes, parameters: Parameters) -> Floats:
        """The (regime, row) log density, which is 0 where a row is not informative."""

    @abstractmethod
    def draw_regimes(
        self,
        random: np.random.Generator,
        observations: Observations,
        prior: RegimePrior,
        parameters: Parameters,
        reference: Floats | None,
        regime: Integers,
    ) -> RegimeDraw:
        """The Gibbs block of theta and sigma, given each row's regime.

        `reference` is a theta that may shape proposals, and is the same for all of a chain's draws.
        It is None during burn-in, when the present theta serves.
        """

    def step_sigma(self, mean: Parameters, tuning: Tuning | None) -> Floats:
        """Each regime's noise on the acceleration of one model step."""
        if "sigma_factor" not in self.untuned:  # then sigma is a step's already
            return mean.sigma
        return mean.sigma * (tuning.sigma_factor if tuning else self.untuned["sigma_factor"])

    def immediate_share(self, mean: Parameters) -> float:
        """That of a driver who responds as the regimes were fitted."""
        return self.noise.immediate_share

    @abstractmethod
    def live(self, mean: Parameters) -> Records[Any]:
        """One record, which the functions below get as `live`."""


def remember(live: Any, memory: Any, before: Row, row: Row, first: bool) -> None:
    """Take a vehicle's next row into its memory. A `first` row has none before it."""
    raise NotImplementedError


def explained_row(live: Any, memory: Any, row: Row) -> Row:
    """The last row that `ObservationModel.explained` would give."""
    raise NotImplementedError


def row_log_density(
    live: Any, memory: Any, before: Row, row: Row, first: bool, theta: Theta, sigma: float
) -> float:
    """What `ObservationModel.regime_log_density` would give for that row and one regime."""
    raise NotImplementedError


@with_default
def row_log_densities(
    live: Any, tracks: Records[Any], slots: Integers, theta: Floats, sigma: Floats
) -> Floats:
    """The same by (regime, slot), for the last row of each of these tracks.

    A model that is faster on many vehicles at once implements this in place of `row_log_density`.
    """
    values = np.empty((len(theta), len(slots)))
    for n in range(len(slots)):
        track = tracks[slots[n]]
        memory, before, row, first = track.memory, track.before, track.row, track.rows <= 1
        for regime in range(len(theta)):
            values[regime, n] = row_log_density(
                live, memory, before, row, first, regime_theta(theta, regime), sigma[regime]
            )
    return values
