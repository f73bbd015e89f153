"""Episodes on an even time grid, as arrays laid end to end."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmm_core.data.rows.series import derivative
from fhmm_core.support.arrays import Flags, Floats, Integers

if TYPE_CHECKING:
    import pandas as pd

FEATURES = ("speed_mps", "relative_speed_mps", "gap_m")
DRIVER, PLATOON, POSITION = "driver_id", "platoon_id", "platoon_position"
HEADERS = {  # of the episode table, by quantity
    "episode_id": "episode_id",
    "time": "time_s",
    "speed": "speed_mps",
    "gap": "gap_m",
    "relative_speed": "relative_speed_mps",
    "acceleration": "acceleration_mps2",
}
DERIVED = "acceleration_derived"  # the column that marks an acceleration as not measured
STEP_RANGE_S = (0.04, 1.0)
MAX_INTERVAL_S = 5.0  # between two recorded rows
GRID_TOLERANCE = 1e-3  # of a step: recorded times are rounded
PLAUSIBLE = {
    "speed_mps": (-1, 90),
    "relative_speed_mps": (-60, 60),
    "gap_m": (0, 1000),
    "acceleration_mps2": (-15, 15),
}


@dataclass(frozen=True)
class Episodes:
    """Episode `i` is one follower behind one leader, in rows `offsets[i]` to `offsets[i + 1]`."""

    ids: tuple[str, ...]
    offsets: Integers
    step_s: float
    start_time_s: Floats  # (episode,)
    situation: Floats  # (feature, row), in the order of FEATURES
    acceleration_mps2: Floats  # (row,)
    acceleration_derived: Flags  # (row,): from the speeds, so it looks ahead
    drivers: tuple[str, ...]  # who drove each; its own id where that is unknown
    # By its id, the platoon of each episode that is in one, and its position there.
    places: Mapping[str, tuple[str, int]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

    @property
    def lengths(self) -> Integers:
        return np.diff(self.offsets)

    @property
    def speed_mps(self) -> Floats:
        return self.situation[0, :]

    @property
    def relative_speed_mps(self) -> Floats:
        return self.situation[1, :]

    @property
    def gap_m(self) -> Floats:
        return self.situation[2, :]

    @cached_property
    def row_in_episode(self) -> Integers:
        return np.arange(self.rows) - np.repeat(self.offsets[:-1], self.lengths)

    @property
    def time_s(self) -> Floats:
        return np.repeat(self.start_time_s, self.lengths) + self.row_in_episode * self.step_s

    @cached_property
    def platoon(self) -> Integers:
        """For each episode, the number of the first in its platoon; its own if it is in none."""
        first: dict[str, int] = {}
        return np.array(
            [
                first.setdefault(self.places[name][0], number) if name in self.places else number
                for number, name in enumerate(self.ids)
            ]
        )

    def spans(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.offsets))

    def select(self, chosen: Iterable[int]) -> "Episodes":
        numbers = list(chosen)
        rows = np.concatenate([np.arange(*self.offsets[n : n + 2]) for n in numbers])
        ids, drivers = (tuple(each[n] for n in numbers) for each in (self.ids, self.drivers))
        return self._of(
            rows,
            self.lengths[numbers],
            ids=ids,
            drivers=drivers,
            start_time_s=self.start_time_s[numbers],
        )

    def _of(self, rows: Integers | Flags, lengths: Integers, **others: Any) -> "Episodes":
        return replace(
            self,
            offsets=np.append(0, lengths.cumsum()),
            situation=np.ascontiguousarray(self.situation[:, rows]),
            acceleration_mps2=self.acceleration_mps2[rows],
            acceleration_derived=self.acceleration_derived[rows],
            **others,
        )

    def derived_again(self) -> "Episodes":
        """With each derived acceleration as the central difference of these very speeds."""
        if not self.acceleration_derived.any():
            return self
        time_s = self.row_in_episode * self.step_s
        central = derivative(self.speed_mps, time_s, self.row_in_episode == 0)
        acceleration_mps2 = np.where(self.acceleration_derived, central, self.acceleration_mps2)
        return replace(self, acceleration_mps2=acceleration_mps2)

    def part(self, kept: Flags) -> "Episodes":
        """These rows. Their times hold only if they are an unbroken run in each episode."""
        rows = np.flatnonzero(kept)
        episode = np.searchsorted(self.offsets, rows, "right") - 1
        numbers, first, lengths = np.unique(episode, return_index=True, return_counts=True)
        ids, drivers = (tuple(each[n] for n in numbers) for each in (self.ids, self.drivers))
        start_time_s = self.start_time_s[numbers] + self.row_in_episode[rows[first]] * self.step_s
        return self._of(rows, lengths, ids=ids, drivers=drivers, start_time_s=start_time_s)

    def head(self, rows: int) -> "Episodes":
        """The first rows of each."""
        return self.part(self.row_in_episode < rows)

    def thinned(self, stride: int) -> "Episodes | None":
        """The row at the end of every `stride` steps; None if no episode is that long."""
        if not len(long_enough := np.flatnonzero(self.lengths > stride)):
            return None
        whole, step_s = self.select(long_enough), stride * self.step_s
        rows = (whole.row_in_episode % stride == 0) & (whole.row_in_episode > 0)
        lengths = (whole.lengths - 1) // stride
        return whole._of(rows, lengths, step_s=step_s, start_time_s=whole.start_time_s + step_s)

    def pieces(self, shortest_s: float, longest_s: float) -> "Episodes | None":
        """Long episodes cut into equal parts, and short ones left out; None if all are short."""
        counts = np.ceil(self.lengths * self.step_s / longest_s).astype(int)
        episode = np.repeat(np.arange(len(counts)), counts)
        part = np.concatenate([np.arange(count) for count in counts])
        row = part * self.lengths[episode] // counts[episode]
        cut = replace(
            self,
            ids=tuple(f"{self.ids[e]}#{p}" for e, p in zip(episode, part, strict=True)),
            drivers=tuple(self.drivers[e] for e in episode),
            offsets=np.append(self.offsets[episode] + row, self.rows),
            start_time_s=self.start_time_s[episode] + row * self.step_s,
            places={},
        )
        long_enough = np.flatnonzero((cut.lengths - 1) * self.step_s >= shortest_s - 1e-9)
        return cut.select(long_enough) if len(long_enough) else None

    def at_most(self, rows: int, generator: np.random.Generator) -> "Episodes":
        """These episodes, or a random choice of them with about `rows` rows.

        A platoon is taken whole, or for as long as there is room.
        """
        if self.rows <= rows:
            return self
        groups, group = np.unique(self.platoon, return_inverse=True)
        order = generator.permutation(len(groups))
        filled = np.bincount(group, self.lengths)[order].cumsum()
        last = np.searchsorted(filled, rows)
        kept = np.repeat(np.isin(group, order[: last + 1]), self.lengths)
        if np.count_nonzero(group == order[last]) > 1:
            own = np.repeat(group == order[last], self.lengths)
            time_s = self.time_s[own]
            kept[own] = time_s <= np.sort(time_s)[len(time_s) - 1 - int(filled[last] - rows)]
        return self.part(kept)

    def batches(self, rows: int) -> list["Episodes"]:
        """Whole episodes, in order, in groups of about `rows` rows."""
        group = self.offsets[:-1] // rows
        return [self.select(np.flatnonzero(group == number)) for number in np.unique(group)]

    def index(self) -> "pd.DataFrame":
        """The episode_id and time_s of every row."""
        ids = np.repeat(np.array(self.ids, dtype=object), self.lengths)
        import pandas as pd  # slow to import, and the process that runs SUMO needs none

        return pd.DataFrame({"episode_id": ids, "time_s": self.time_s.round(6)})

    def table(self) -> "pd.DataFrame":
        """As an episode table."""
        columns = dict(zip(FEATURES, self.situation, strict=True))
        columns |= {"acceleration_mps2": self.acceleration_mps2}
        return self.index().assign(**columns, **{DERIVED: self.acceleration_derived})

    def digest(self) -> str:
        """A SHA-256 of all that a fit depends on."""
        digest = hashlib.sha256()
        for values in (self.offsets, self.situation, self.acceleration_mps2):
            digest.update(np.ascontiguousarray(values).tobytes())
        return digest.hexdigest()

    def fingerprints(self) -> list[str]:
        """A short hash of each episode's gaps, which recognises it under another id."""
        centimetres = np.round(self.gap_m * 100).astype(np.int64)
        return [hashlib.sha256(centimetres[s].tobytes()).hexdigest()[:16] for s in self.spans()]
