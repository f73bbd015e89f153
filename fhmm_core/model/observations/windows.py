"""An observation model in which a regime explains where the follower is after several seconds.

A follower starts from the recorded speed, gap and acceleration at the beginning of a window, and is
driven by the regime's lagged IDM, with no noise, behind the recorded leader. Its errors in speed
and gap at the window's end are bivariate Student-t. People hardly correct their gap from one step
to the next, but over several seconds they do, so this sees how firmly they respond.

A row's window is the one that ends at it, so no later row is used. Early in an episode it is
shorter. The sampler reads one window in each interval, and labels read every row's. The windows
overlap, so that a fit does not depend on where they are cut. Their log densities are scaled down to
match, so that no stretch of driving counts twice.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.model.idm import Lag
from fhmm_core.model.observations import window_errors
from fhmm_core.model.observations.interface import (
    ObservationModel,
    Observations,
    RegimeDraw,
    Row,
    explained_row,
    remember,
    row_log_densities,
)
from fhmm_core.model.observations.window_block import Driving, draw_block
from fhmm_core.model.observations.window_errors import ErrorDistribution
from fhmm_core.model.parameters import Parameters, Window, marginals
from fhmm_core.model.priors import STEP_MEMORY_S, Noise
from fhmm_core.model.regime_priors.interface import RegimePrior
from fhmm_core.model.tuning import Tuning
from fhmm_core.support.arrays import (
    Flags,
    Floats,
    Integers,
    Record,
    Records,
    new_records,
    with_fields,
)
from fhmm_core.support.compiled import implements
from fhmm_core.support.errors import warn

_KEPT_WINDOWS, _WINDOWS_A_TABLE = 16_384, 2048
_FIRST_GAP_SD_M = 2.0
_LEAST_SHARE = 0.25  # of a window, for the sampler to read it


@dataclass(frozen=True)
class Windowed(Episodes):
    """Each row ends a window, which is rows `first` to `last` of the `recorded` ones."""

    recorded: Floats = field(kw_only=True)  # (recorded row, quantity), as in `window_errors`
    first: Integers = field(kw_only=True)
    last: Integers = field(kw_only=True)
    length: int = field(kw_only=True)  # of a whole window, in steps

    @cached_property
    def pace_mps(self) -> Floats:
        """The follower's first speed or the leader's last, whichever is higher; NaN for no step."""
        speed_mps = self.recorded[self.first, window_errors.SPEED]
        higher_mps = np.maximum(speed_mps, self.recorded[self.last, window_errors.LEADER])
        return np.where(self.last > self.first, higher_mps, np.nan)

    @cached_property
    def whole_table(self) -> Floats:
        return window_errors.window_table(self.recorded, self.first, self.last, self.length)

    def tables(self) -> Iterator[tuple[slice, Floats]]:
        """Some rows and their table. The sampler's batches are small, and keep theirs."""
        if self.rows <= _KEPT_WINDOWS:
            yield slice(None), self.whole_table
            return
        for start in range(0, self.rows, _WINDOWS_A_TABLE):
            rows = slice(start, start + _WINDOWS_A_TABLE)
            spans = self.first[rows], self.last[rows]
            yield rows, window_errors.window_table(self.recorded, *spans, self.length)

    def _of(self, rows: Integers | Flags, lengths: Integers, **others: Any) -> Episodes:
        return super()._of(rows, lengths, first=self.first[rows], last=self.last[rows], **others)


class WindowMemory(Record):
    rows: float  # so far
    recorded: Floats  # a ring of (row, quantity), as long as a window


class LiveWindows(Record):
    lag: Lag
    step_s: float
    standstill_mps: float
    errors: ErrorDistribution


class Windows(ObservationModel):
    name = "windows"
    reads_estimates = learns_sensor = knows_reach = bridges_dropouts = True
    untuned: ClassVar[Mapping[str, float]] = {"sigma_factor": 0.5, "observation_sd": 0.35}

    def __init__(self, noise: Noise, step_s: float) -> None:
        super().__init__(noise, step_s)
        self.length = max(round(noise.window_s / step_s), 1)  # in steps
        self._stride = min(round(noise.interval_s / step_s) or self.length, self.length)
        # For labels half a window counts as a whole, since errors that far apart are hardly alike.
        self.steps = max(self._stride // 2, 1)
        self.memory = with_fields(WindowMemory, recorded=Annotated[Floats, (self.length + 1, 4)])
        self.step_noise = noise.model_copy(update={"memory_s": STEP_MEMORY_S})
        self.first_window = np.array(Window(noise.immediate_share, _FIRST_GAP_SD_M, 0.0))

    def explained(self, episodes: Episodes) -> Windowed:
        speed_mps, last = np.maximum(episodes.speed_mps, 0), np.arange(episodes.rows)
        leader_mps = np.maximum(episodes.speed_mps - episodes.relative_speed_mps, 0)
        return Windowed(
            **{name: getattr(episodes, name) for name in Episodes.__dataclass_fields__},
            recorded=np.c_[speed_mps, leader_mps, episodes.gap_m, episodes.acceleration_mps2],
            first=last - np.minimum(episodes.row_in_episode, self.length),
            last=last,
            length=self.length,
        )

    def observed(self, episodes: Episodes) -> Episodes:
        """Windows are laid back from each episode's end."""
        explained, row = self.explained(episodes), episodes.row_in_episode
        to_end = episodes.lengths.repeat(episodes.lengths) - 1 - row
        if not (long_enough := row >= _LEAST_SHARE * self.length).any():
            warn(
                f"No episode outlasts the {_LEAST_SHARE * self.noise.window_s:g} s over which "
                "regimes are judged, so they say little; use longer recordings, or --preset drive."
            )
            return explained
        ends = explained.part(long_enough & (to_end % self._stride == 0))
        return replace(ends, step_s=self._stride * self.step_s)

    def informative(self, explained: Episodes) -> Flags:
        assert isinstance(explained, Windowed)
        return explained.pace_mps >= self.noise.standstill_mps

    def regime_log_density(self, explained: Episodes, parameters: Parameters) -> Floats:
        """A regime that no path can enter is not driven, and gets the worst of the others'."""
        assert isinstance(explained, Windowed)
        in_use = marginals(parameters.initial, len(parameters.theta))[0] > 0
        values = np.zeros((len(in_use), explained.rows))
        lag, step_s, errors = self._driving(parameters)
        for rows, table in explained.tables():
            for regime in np.flatnonzero(in_use):
                found = window_errors.end_errors(table, parameters.theta[regime], lag, step_s)
                values[regime, rows] = window_errors.log_densities(errors, found)
        values[~in_use] = values[in_use].min(axis=0)
        return np.asarray(values * self.informative(explained))

    def draw_regimes(
        self,
        random: np.random.Generator,
        observations: Observations,
        prior: RegimePrior,
        parameters: Parameters,
        reference: Floats | None,
        regime: Integers,
    ) -> RegimeDraw:
        assert isinstance(observations.episodes, Windowed)
        table = observations.episodes.whole_table
        tables = {
            n: window_errors.columns(
                table, np.flatnonzero(observations.informative & (regime == n))
            )
            for n in np.flatnonzero(prior.in_use(parameters.initial)).tolist()
        }
        return draw_block(random, tables, self._driving(parameters), prior, parameters, reference)

    def step_sigma(self, mean: Parameters, tuning: Tuning | None) -> Floats:
        """A regime spans many gaps, so its IDM also errs by a driver's own gap factor.

        Near a steady gap that error is 2 a_max ln(factor), of which a step takes up a part.
        """
        gap_sd = math.hypot(tuning.driver_effect_sd, tuning.drift_sd) if tuning else 0.0
        taken_up = 1 - self.step_noise.lag(self.step_s).last_acceleration
        per_sd = math.sqrt(1 - 2 / self._driving(mean).errors.degrees_of_freedom)  # of Student's t
        of_gaps = taken_up * 2 * mean.theta[:, 3] * gap_sd * per_sd
        return np.asarray(np.hypot(super().step_sigma(mean, tuning), of_gaps))

    def immediate_share(self, mean: Parameters) -> float:
        share = Window(*mean.window.tolist()).immediate_share
        return min(window_errors.step_share(self.noise.memory_s, share, self.step_s), 1.0)

    def live(self, mean: Parameters) -> Records[Any]:
        fields = self._driving(mean)._asdict()
        return new_records(LiveWindows, 1, standstill_mps=self.noise.standstill_mps, **fields)

    def _driving(self, parameters: Parameters) -> Driving:
        window = Window(*parameters.window.tolist())
        errors = ErrorDistribution(
            speed_sd_mps=parameters.sigma[0] * self.length * self.step_s,
            gap_sd_m=window.gap_sd_m,
            correlation=window.error_correlation,
            degrees_of_freedom=self.noise.degrees_of_freedom if self.noise.heavy_tailed else 1e6,
            weight=self._stride / self.length,
        )
        lag = window_errors.window_lag(self.noise.memory_s, window.immediate_share, self.step_s)
        return Driving(lag, self.step_s, errors)


@implements(remember, LiveWindows)
def _remember(live: LiveWindows, memory: WindowMemory, before: Row, row: Row, first: bool) -> None:
    if first or not 0 <= memory.rows < 1e15:  # a restored state may hold anything
        memory.rows = 0.0
    newest = memory.recorded[int(memory.rows) % len(memory.recorded)]
    newest[window_errors.SPEED] = max(row.speed_mps, 0.0)
    newest[window_errors.LEADER] = max(row.speed_mps - row.relative_speed_mps, 0.0)
    newest[window_errors.GAP], newest[window_errors.ACCELERATION] = row.gap_m, row.acceleration_mps2
    memory.rows += 1


@implements(explained_row, LiveWindows)
def _explained_row(live: LiveWindows, memory: WindowMemory, row: Row) -> Row:
    return row


@implements(row_log_densities, LiveWindows)
def _row_log_densities(
    live: LiveWindows, tracks: Records[Any], slots: Integers, theta: Floats, sigma: Floats
) -> Floats:
    """Each step of a window waits for the one before, so the windows are driven side by side."""
    size = len(tracks[0].memory.recorded)
    table = window_errors.new_table(len(slots), size - 1)
    informative = np.empty(len(slots), np.bool_)
    for n in range(len(slots)):
        memory = tracks[slots[n]].memory
        ring, last = memory.recorded, int(memory.rows) - 1 if 1 <= memory.rows < 1e15 else 0
        steps = min(last, size - 1)
        first = (last - steps) % size
        window_errors.write_window(table, n, ring, first, steps)
        pace_mps = max(ring[first, window_errors.SPEED], ring[last % size, window_errors.LEADER])
        informative[n] = steps > 0 and pace_mps >= live.standstill_mps
    values = np.empty((len(theta), len(slots)))
    for regime in range(len(theta)):
        found = window_errors.end_errors(table, theta[regime], live.lag, live.step_s)
        densities = window_errors.log_densities(live.errors, found)
        for n in range(len(slots)):
            values[regime, n] = densities[n] if informative[n] else 0.0
    return values
