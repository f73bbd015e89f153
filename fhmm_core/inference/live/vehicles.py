"""The vehicles of one feed, known by their ids."""

import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fhmm_core.data.episodes import MAX_INTERVAL_S
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.consistency import disagreeing_slope
from fhmm_core.inference.live.estimates import NO_SLOT, Estimates, follow
from fhmm_core.inference.live.profile import write_profiles
from fhmm_core.inference.live.saving import Sizes, restore_tracks, saved_values
from fhmm_core.inference.live.track import LiveModel, Sample, Track
from fhmm_core.support.arrays import Floats, Integers, Records, from_columns, new_records
from fhmm_core.support.errors import InputError, LimitError

MAX_ID_BYTES = 128
_MANY_RESTARTS = 5
_NOISY_MPS2, _KNOWN_NOISE_WEIGHT = 0.05, 20


class Vehicles:
    def __init__(self, model: LiveModel) -> None:
        self._model, self._filter = model, model.filter
        self._tracks, self._used = new_records(self._model.track, 1), 0  # the last is no vehicle's
        self._slot_of: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._slot_of)

    @property
    def ids(self) -> list[str]:
        return list(self._slot_of)

    def require_room(self, ids: Sequence[str], departed: Iterable[str], most: int) -> None:
        """Refuse `ids` if, once the `departed` have gone, they make more than `most` vehicles."""
        if len(self) + len(ids) > most:
            staying = self._slot_of.keys() - set(departed)
            total = len(staying.union(filter(is_usable_id, set(ids) - staying)))
            if total > max(most, len(staying)):
                raise LimitError(
                    f"The limits leave this stream {most:,} vehicles, and this makes {total:,}; "
                    "name those that have departed."
                )

    def observe(
        self,
        ids: Sequence[str],
        columns: Sequence[ArrayLike],
        leaders: Sequence[str],
        stated: StatedNoise,
        confirms: bool,
    ) -> Estimates:
        """Take samples in order.

        The columns are time, speed, relative speed, gap and acceleration. `leaders` may be empty.
        """
        slots = list(map(self._slot_of.get, ids, repeat(NO_SLOT)))
        if NO_SLOT in slots:
            self._add(ids)
            slots = list(map(self._slot_of.get, ids, repeat(NO_SLOT)))
        hashes = list(map(zlib.crc32, map(str.encode, leaders))) or 0
        samples = from_columns(Sample, *columns, hashes)
        plain: Any = np.asarray(self._tracks), np.asarray(samples)  # numba knows these sooner
        now_s = time.monotonic()
        return follow(plain[0], self._filter, np.array(slots), plain[1], stated, confirms, now_s)

    def findings(self) -> Iterator[str]:
        """What looks wrong with the feed as a whole."""
        tracks = self._tracks[: self._used]
        if (tracks.restarts >= _MANY_RESTARTS).any():
            yield (
                f"A vehicle's estimate started again at {_MANY_RESTARTS} rows running, which were "
                f"over {MAX_INTERVAL_S:g} s apart. Check that time_s is in seconds."
            )
        if slope := disagreeing_slope(tracks.gap_consistency):
            yield (
                "The gap grows while relative_speed_mps says that it closes, so the estimates are "
                "wrong. The relative speed must be the follower's speed minus the leader's."
                if slope < 0
                else f"The gap changes much {'faster' if slope > 1 else 'more slowly'} than "
                "relative_speed_mps says, so the estimates are wrong. Check that gaps are in "
                "metres, speeds in m/s and times in seconds."
            )
        if disagreeing_slope(tracks.speed_consistency):
            yield (
                "The speed does not change as acceleration_mps2 says, so the estimates are wrong. "
                "Check that speeds are in m/s, and accelerations in m/s² and negative for braking."
            )
        if not self._filter.reads_estimates:
            noise, step_s = tracks.kinematics.noise, self._filter.step_s
            known = noise.weights > _KNOWN_NOISE_WEIGHT
            sd = np.sqrt(np.where(known, noise.squares, 0) / np.where(known, noise.weights, 1))
            sd_mps2 = np.where(known[:, 3], sd[:, 3], sd[:, 0] / step_s)
            usual_mps2 = np.median(self._filter.sigma[: self._filter.regimes])
            if (sd_mps2 > max(_NOISY_MPS2, usual_mps2)).any():
                yield (
                    "This feed is noisier than the model's recordings, and this model's regimes "
                    "then mostly tell the noise. Use `default`, or calibrate again with the "
                    "preset trajectory."
                )

    def tracks(self, ids: Iterable[str]) -> Records[Track]:
        """A copy of these vehicles' tracks. That of an unknown one has heard nothing."""
        slots = self._slots(ids)
        tracks: Records[Track] = self._tracks[slots]
        tracks[slots == NO_SLOT] = new_records(self._model.track, 1)
        return tracks

    def profiles(self, ids: Iterable[str]) -> dict[str, str]:
        """Those of the vehicles that are known."""
        known = list(filter(self._slot_of.__contains__, ids))
        effects = self._tracks.kinematics.effect[self._slots(known)]
        return dict(zip(known, write_profiles(effects), strict=True))

    def set_drivers(self, learned: Mapping[str, Mapping[str, float]]) -> None:
        """Take what `read_profile` has returned for each vehicle, whose id must be usable."""
        self._add(list(learned))
        effects = self._tracks.kinematics.effect
        for name, fields in learned.items():
            for field, value in fields.items():
                effects[self._slot_of[name]][field] = value
        self._tracks.touched_s[self._slots(learned)] = time.monotonic()

    def remove(self, ids: Iterable[str]) -> None:
        for name in ids:
            self._slot_of.pop(name, None)

    def evict(self, idle_s: float) -> dict[str, str]:
        """Forget the vehicles that sent nothing for so long, and return their drivers' profiles."""
        names = list(self._slot_of)
        idle = self._tracks.touched_s[self._slots(names)] < time.monotonic() - idle_s
        self.remove(evicted := self.profiles(names[number] for number in np.flatnonzero(idle)))
        if len(self._tracks) > 4 * len(self) + 1:
            self._repack(0)
        return evicted

    def saved(self, sizes: Sizes) -> Floats:
        """These fields as a matrix, with a row for each of `ids`."""
        return saved_values(self._tracks, self._slots(self._slot_of), self._model, sizes)

    def restore(self, ids: Sequence[str], sizes: Sizes, values: Floats) -> None:
        """Take the flat matrix, while no vehicle is known."""
        distinct, width = set(filter(is_usable_id, ids)), sum(sizes.values())
        if len(distinct) != len(ids) or len(values) != len(ids) * width:
            raise InputError("The state is damaged; start without it.")
        self._add(ids)
        tracks = self._tracks[self._used - len(ids) : self._used]
        tracks.touched_s = time.monotonic()
        restore_tracks(tracks, self._model, sizes, values.reshape(len(ids), width))

    def _slots(self, ids: Iterable[str]) -> Integers:
        return np.fromiter(map(self._slot_of.get, ids, repeat(NO_SLOT)), np.int64)

    def _add(self, ids: Sequence[str]) -> None:
        new = [n for n in dict.fromkeys(ids) if n not in self._slot_of and is_usable_id(n)]
        if self._used + len(new) >= len(self._tracks):
            self._repack(len(new))
        self._slot_of.update(zip(new, count(self._used)))
        self._used += len(new)

    def _repack(self, more: int) -> None:
        """Slots are never used twice; they are won back here."""
        staying = self._tracks[self._slots(self._slot_of)]
        self._tracks = new_records(self._model.track, 3 * len(staying) // 2 + more + 1)
        self._used = len(staying)
        self._tracks[: len(staying)] = staying
        self._slot_of = dict(zip(self._slot_of, count()))


def is_usable_id(name: str) -> bool:
    return 0 < len(name.encode()) <= MAX_ID_BYTES
