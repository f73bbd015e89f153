"""Which of a track's fields a stream's state holds, and the way back from every version.

A field is known by its dotted name, such as `kinematics.noise.squares`. A track that is restored
without one learns it afresh, and a name that is not known here is passed over.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from fhmm_core.inference.kinematics.estimator import take_readings
from fhmm_core.inference.kinematics.kalman import STATES, keep_symmetric
from fhmm_core.inference.kinematics.sensor_noise import StatedNoise
from fhmm_core.inference.live.filter import condition_on_rows
from fhmm_core.inference.live.track import MOST_HELD, Filter, LiveModel, Track
from fhmm_core.model.observations.interface import Row
from fhmm_core.support.arrays import Floats, Integers, Records, layout
from fhmm_core.support.compiled import kernel
from fhmm_core.support.errors import InputError

Sizes = Mapping[str, int]  # how many numbers each field has, in their order in a row

_ESSENTIAL = (
    *("heard_s", "stray_s", "leader", "sample_s", "sample", "origin_s", "rows", "row", "before"),
    *("derived", "prior"),
)
_RECENT = ("memory", "history")
# From the fullest state to the shortest. What was learned of the driver goes last.
DETAILS = (
    (
        *_ESSENTIAL,
        *_RECENT,
        "heard_before_s",
        "skipped_s",
        "kinematics",
        "label_kinematics",
        "candidates",
    ),
    (*_ESSENTIAL, *_RECENT, "kinematics.effect"),
    (*_ESSENTIAL, "kinematics.effect"),
    _ESSENTIAL,
)
_KINEMATICS_3 = (
    *("time_s", "activity", "leader_activity", "drift_variance", "watched_s", "short_mean_mps"),
    *("long_mean_mps", "noise.times_s", "noise.differences", "noise.squares", "noise.weights"),
    *("effect.seen_s", "effect.last_log_ratio", "effect.precision", "effect.weighted_sum"),
    *("effect.speed_mps", "motion.estimate", "motion.covariance"),
)
# The versions that did not name their fields.
UNNAMED = {
    1: _ESSENTIAL,
    2: (*_ESSENTIAL, *_RECENT),
    3: (*_ESSENTIAL, *_RECENT, *(f"kinematics.{name}" for name in _KINEMATICS_3)),
}


def field_sizes(model: LiveModel, wanted: Iterable[str]) -> Sizes:
    """A record stands for all of its fields."""
    known = _columns(model)
    return {
        name: len(known[name])
        for each in wanted
        for name in known
        if f"{name}.".startswith(f"{each}.")
    }


def saved_values(tracks: Records[Track], slots: Integers, model: LiveModel, sizes: Sizes) -> Floats:
    """A row for each of these tracks."""
    known = _columns(model)
    columns = np.concatenate([known[name] for name in sizes])
    return np.asarray(_as_matrix(tracks)[np.ix_(slots, columns)])


def restore_tracks(tracks: Records[Track], model: LiveModel, sizes: Sizes, values: Floats) -> None:
    """Fill new tracks from their rows."""
    known, matrix, start = _columns(model), _as_matrix(tracks), 0
    for name, size in sizes.items():
        if name in known:
            if len(known[name]) != size:
                raise InputError(f"The state's {name} does not fit this model; start without it.")
            matrix[:, known[name]] = values[:, start : start + size]
        start += size
    if "history" not in sizes:  # the last row must stand in for those before it
        tracks.history.speed_mps = np.nan
        for name in set(tracks.dtype["memory"].names or ()) & set(Row.__annotations__):
            tracks.memory[name] = tracks.row[name]
    tracks.candidates.count = np.nan_to_num(tracks.candidates.count).clip(0, MOST_HELD).round()
    _complete(tracks, model.filter)


def _columns(model: LiveModel) -> dict[str, Integers]:
    """Where each field that is worth saving lies in a track."""
    record = model.filter
    return _find_columns(
        layout(cast(Any, model.track)), record.regimes * record.scenarios, record.reads_estimates
    )


@functools.cache
def _find_columns(kind: Any, states: int, reads_estimates: bool) -> dict[str, Integers]:
    columns = dict(_leaves(kind, "", 0))
    columns["prior"] = columns["prior"][:states]
    columns.pop("memory", None)  # it is a single number if the observation model has none
    if not reads_estimates:
        del columns["history"]
    for name in list(columns):
        if name.endswith(".motion.covariance"):
            columns[name] = columns[name].reshape(STATES, STATES)[np.triu_indices(STATES)]
        elif name.endswith(".motion.gain"):
            del columns[name]
    return columns


def _leaves(kind: Any, name: str, offset: int) -> Iterator[tuple[str, Integers]]:
    """An array of several records counts as one field."""
    if kind.base.names and kind.shape in ((), (1,)):
        for field, (inner, start) in kind.base.fields.items():
            yield from _leaves(inner, f"{name}.{field}".lstrip("."), offset + start)
    elif kind.itemsize:
        yield name, np.arange(offset // 8, (offset + kind.itemsize) // 8)


def _as_matrix(tracks: Records[Track]) -> Floats:
    return np.asarray(tracks).view(np.float64).reshape(-1, tracks.itemsize // 8)


@kernel
def _complete(tracks: Records[Track], model: Filter) -> None:
    """Work out the rest of tracks of which only the saved part is set."""
    for slot in range(len(tracks)):
        track = tracks[slot]
        keep_symmetric(track.kinematics.motion)
        if lacking := track.rows > 0 and not track.kinematics.activity:
            unstated = StatedNoise(math.nan, math.nan, math.nan, math.nan)
            take_readings(
                track.kinematics, track.sample_s, track.sample, unstated, lacking, lacking
            )
        for number in range(len(track.label_kinematics)):
            if not track.label_kinematics[number].activity:
                track.label_kinematics[number] = track.kinematics
            keep_symmetric(track.label_kinematics[number].motion)
    condition_on_rows(tracks, model, np.flatnonzero(tracks.rows > 0))
