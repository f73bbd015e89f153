"""The vehicles of one feed, known by their ids."""

import time
import zlib
from collections.abc import Iterable, Sequence
from itertools import count, repeat

import numpy as np
from numpy.typing import ArrayLike

from fhmm_core.inference.live.estimates import NO_SLOT, Estimates, Sample, condition_all, follow
from fhmm_core.inference.live.records import Filter, Track
from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.errors import InputError, LimitError
from fhmm_core.support.records import Records, from_columns, layout, new_records

MAX_ID_BYTES = 128
_COLUMNS = layout(Track).itemsize // 8
_COLUMN_OF = {name: offset // 8 for name, (_, offset) in layout(Track).fields.items()}


class Tracker:
    def __init__(self, model: Filter) -> None:
        """`model` comes from `build_filter`, and may be shared."""
        self._model = model
        self._saved = np.arange(_COLUMN_OF["prior"] + model.regimes * model.scenarios)
        if model.kept:
            self._saved = np.r_[self._saved, _COLUMN_OF["average"] : _COLUMN_OF["filtered"]]
        self._tracks, self._used = new_records(Track, 1), 0  # the last is scratch
        self._slot_of: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._slot_of)

    def observe(
        self, ids: Sequence[str], columns: Sequence[ArrayLike], leaders: Sequence[str], most: int
    ) -> Estimates:
        """Take samples in order; if that would make more than `most` vehicles, take none.

        The columns are time, speed, relative speed, gap and acceleration. `leaders` may be empty.
        """
        slots = list(map(self._slot_of.get, ids, repeat(NO_SLOT)))
        if NO_SLOT in slots:
            self._add(ids, most)
            slots = list(map(self._slot_of.get, ids, repeat(NO_SLOT)))
        hashes = list(map(zlib.crc32, map(str.encode, leaders))) or 0
        samples = from_columns(Sample, *columns, hashes)
        return follow(self._tracks, self._model, np.array(slots), samples, time.monotonic())

    def tracks(self, ids: Iterable[str]) -> Records[Track]:
        """A copy of these vehicles' tracks. That of an unknown one has heard nothing."""
        slots = self._slots(ids)
        tracks: Records[Track] = self._tracks[slots]
        tracks[slots == NO_SLOT] = new_records(Track, 1)
        return tracks

    def remove(self, ids: Iterable[str]) -> None:
        for name in ids:
            self._slot_of.pop(name, None)

    def evict(self, idle_s: float) -> int:
        """Forget the vehicles that sent nothing for so long, and return their number."""
        names = list(self._slot_of)
        idle = self._tracks.touched_s[self._slots(names)] < time.monotonic() - idle_s
        self.remove(names[number] for number in np.flatnonzero(idle))
        if len(self._tracks) > 4 * len(self) + 1:
            self._repack(0)
        return len(names) - len(self)

    def saved(self) -> tuple[list[str], Floats]:
        """The ids, and a (vehicle, column) matrix with all that `restore` needs."""
        ids = list(self._slot_of)
        return ids, _matrix(self._tracks)[np.ix_(self._slots(ids), self._saved)]

    def restore(self, ids: Sequence[str], values: Floats, most: int) -> None:
        """Fill an empty tracker. `values` is the flat matrix."""
        distinct = len({name for name in ids if _is_usable(name)})
        if distinct != len(ids) or len(values) != len(ids) * len(self._saved):
            raise InputError("The state is damaged; start without it.")
        self._add(ids, most)
        tracks = self._tracks[self._used - len(ids) : self._used]
        _matrix(tracks)[:, self._saved] = values.reshape(-1, len(self._saved))
        tracks.touched_s = time.monotonic()
        condition_all(tracks, self._model)

    def _slots(self, ids: Iterable[str]) -> Integers:
        return np.fromiter(map(self._slot_of.get, ids, repeat(NO_SLOT)), np.int64)

    def _add(self, ids: Sequence[str], most: int) -> None:
        new = [n for n in dict.fromkeys(ids) if n not in self._slot_of and _is_usable(n)]
        if new and len(self) + len(new) > most:
            raise LimitError(
                f"The limits leave this stream {most:,} vehicles, and this makes "
                f"{len(self) + len(new):,}; name those that have departed."
            )
        if self._used + len(new) >= len(self._tracks):
            self._repack(len(new))
        self._slot_of.update(zip(new, count(self._used)))
        self._used += len(new)

    def _repack(self, more: int) -> None:
        """Slots are never used twice; they are won back here."""
        kept = self._tracks[self._slots(self._slot_of)]
        self._tracks, self._used = new_records(Track, 3 * len(kept) // 2 + more + 1), len(kept)
        self._tracks[: len(kept)] = kept
        self._slot_of = dict(zip(self._slot_of, count()))


def _is_usable(name: str) -> bool:
    return 0 < len(name.encode()) <= MAX_ID_BYTES


def _matrix(tracks: Records[Track]) -> Floats:
    return np.asarray(tracks).view(np.float64).reshape(-1, _COLUMNS)
