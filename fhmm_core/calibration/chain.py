"""One Markov chain: the settings that decide its draws, where it stands, and its records."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fhmm_core.calibration.initialisation import START_SWEEPS, search_start
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import Sweep, sweep
from fhmm_core.model.parameters import LEAST_DRAWS, MAX_LABELS, MAX_STORED_VALUES, Parameters
from fhmm_core.model.priors import Priors
from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError, require_seed, require_whole

MAX_CHAINS = 64
MAX_BURN_IN = 1_000_000
MAX_DRAWS = 100_000
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Settings:
    preset: str
    priors: Priors
    regimes: int
    scenarios: int
    chains: int
    burn_in: int
    draws: int
    seed: int

    def __post_init__(self) -> None:
        require_whole("regimes", self.regimes, 1, MAX_LABELS)
        require_whole("scenarios", self.scenarios, 1, MAX_LABELS)
        require_whole("chains", self.chains, 1, MAX_CHAINS)
        require_whole("burn-in", self.burn_in, 0, MAX_BURN_IN)
        require_whole("draws", self.draws, LEAST_DRAWS, MAX_DRAWS)
        require_seed(self.seed)
        most_draws = MAX_STORED_VALUES // (self.chains * (self.regimes * self.scenarios) ** 2)
        if self.draws > most_draws:
            raise InputError(
                f"The draws would take over 1 GB; with these chains, regimes and scenarios, "
                f"ask for at most {most_draws:,}."
            )


class Position(NamedTuple):
    """A position is all that a chain needs to go on elsewhere."""

    sweeps: int
    random: dict[str, Any]
    reference: Floats
    parameters: Parameters
    records: Arrays


class Chain:
    """A chain's draws depend on the seed and its number, not on when or where it is stepped."""

    parameters: Parameters

    def __init__(self, problem: Problem, settings: Settings, number: int) -> None:
        self.problem, self.settings = problem, settings
        self.random = np.random.default_rng([settings.seed, number])
        self.sweeps = 0  # those of the search for a start included
        self.reference: Floats = np.empty(0)
        self._records: Arrays = {}
        self._search: Iterator[Parameters] = search_start(self.random, problem)
        self._first_recorded = 0

    @property
    def started(self) -> bool:
        return self.sweeps >= START_SWEEPS

    @property
    def total_sweeps(self) -> int:
        return START_SWEEPS + self.settings.burn_in + self.settings.draws

    @property
    def draws(self) -> int:
        return max(self.sweeps - START_SWEEPS - self.settings.burn_in, 0)

    @property
    def records(self) -> Arrays:
        """The draws so far, and the statistics of each, by name."""
        return {
            name: values[self._first_recorded : self.draws]
            for name, values in self._records.items()
        }

    def step(self) -> None:
        if self.started:
            burnt_in = self.sweeps >= START_SWEEPS + self.settings.burn_in
            reference = self.reference if burnt_in else None
            result = sweep(self.random, self.problem, self.parameters, reference)
            if burnt_in:
                self._record(result)
            self.parameters = result.parameters
        else:
            self.parameters = next(self._search)
        self.sweeps += 1
        if not self.draws:  # proposals adapt until the first draw, and never after it
            self.reference = self.parameters.theta

    def position(self, with_records: bool = True) -> Position:
        """Only a chain that has started has a position."""
        records = self.records if with_records else {}
        random = dict(self.random.bit_generator.state)
        return Position(self.sweeps, random, self.reference, self.parameters, records)

    def move_to(self, position: Position) -> None:
        """The position's records are those of its last draws. Any before them stay as they are."""
        self.sweeps, self.random.bit_generator.state = position.sweeps, position.random
        self.reference, self.parameters = position.reference, position.parameters
        for name, values in position.records.items():
            if len(values):
                self._store(name, values[0])[self.draws - len(values) : self.draws] = values
        if not self._records:
            self._first_recorded = self.draws

    def _record(self, result: Sweep) -> None:
        """Keep the parameters that the sweep began with: its path and likelihood are theirs."""
        problem = self.problem
        values = self.parameters._asdict() | {
            "transition": self.parameters.transition.astype(np.float32),
            "log_likelihood": result.log_likelihood,
            "theta_accepted": result.theta_accepted,
            "state_share": np.bincount(result.path, minlength=problem.states) / len(result.path),
            "probe_state": result.path[problem.probe_rows].astype(np.uint8),
        }
        for name, value in values.items():
            self._store(name, np.asarray(value))[self.draws] = value

    def _store(self, name: str, example: NDArray[Any]) -> NDArray[Any]:
        if name not in self._records:
            self._records[name] = np.empty((self.settings.draws, *example.shape), example.dtype)
        return self._records[name]
