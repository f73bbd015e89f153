"""The path that each vehicle drives, as a smooth line with points about 2 m apart."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fhmm_core.data.rows.series import bounds
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import exact
from fhmm_core.support.errors import LimitError

Points: TypeAlias = NDArray[np.complex128]  # x + iy, in metres

SEGMENT_M = 2.0
MAX_PATHS_KM = 100_000
_LEAP_M = 80.0  # between two rows: the vehicle was lost, or moved by a simulator
_SIDESTEP_M, _PARALLEL = 2.4, 0.94  # a simulator changes lanes in one step


class Paths(NamedTuple):
    """A path is one stretch: a vehicle's rows up to a leap or a sidestep."""

    points: Points
    arc_m: Floats
    """Of each point, along all paths laid end to end."""
    first: Integers
    """The first point of each row's path."""
    last: Integers
    row_arc_m: Floats

    def at(self, arc_m: Floats) -> tuple[Points, Points]:
        """The place and heading on each row's path, which runs straight on beyond its ends.

        A vehicle that never moves has the heading 0.
        """
        start = np.searchsorted(self.arc_m, arc_m, "right") - 1
        start = np.maximum(np.minimum(start, self.last - 1), self.first)
        heading = _unit(self.points[np.minimum(start + 1, self.last)] - self.points[start])
        return self.points[start] + heading * (arc_m - self.arc_m[start]), heading


def paths_of(places: Points, starts: Flags, noise_m: float, source: str) -> Paths:
    """`starts` marks each vehicle's first row."""
    starts = starts | (np.abs(np.diff(places, prepend=0)) > _LEAP_M)
    stride_m = float(np.clip(15 * noise_m, SEGMENT_M, 15))  # or noise would lengthen the path
    corners = np.flatnonzero(_corners(places, starts, stride_m))
    starts[corners[_sidesteps(places[corners], starts[corners], noise_m)]] = True
    is_corner = _corners(places, starts, stride_m)
    corner, opens = places[is_corner], starts[is_corner]

    chords = np.where(np.roll(opens, -1), 0, np.roll(corner, -1) - corner)
    counts = np.maximum(np.ceil(np.abs(chords) / SEGMENT_M), 1).astype(np.int64)
    if counts.sum() * SEGMENT_M > 1000 * MAX_PATHS_KM:
        raise LimitError(f"{source} has over {MAX_PATHS_KM:,} km of paths, the limit; split it.")
    points, offsets = _spline(corner, chords, counts), np.cumsum(counts) - counts
    lengths_m = np.abs(np.diff(points, prepend=points[0]))
    lengths_m[offsets[opens]] = 1.0  # which keeps the paths apart
    arc_m = np.cumsum(lengths_m)

    firsts, lasts = bounds(opens)
    path = np.cumsum(starts) - 1
    before = np.minimum(np.cumsum(is_corner) - 1, np.maximum(lasts - 1, firsts)[path])
    chord, corner_arc_m = chords[before], arc_m[offsets]
    share = ((places - corner[before]) * chord.conj()).real / np.maximum(np.abs(chord) ** 2, 1e-9)
    row_arc_m = corner_arc_m[before] + share * np.diff(corner_arc_m, append=0)[before]
    return Paths(points, arc_m, offsets[firsts][path], offsets[lasts][path], row_arc_m)


def noise_sd_m(places: Points, starts: Flags) -> float:
    """Of each coordinate, from third differences."""
    bends = np.abs(np.diff(places, 3))[~(starts[1:-2] | starts[2:-1] | starts[3:])]
    return float(np.median(bends)) / 5.3 if len(bends) else 0.0


@exact
def _corners(places: Points, starts: Flags, stride_m: float) -> Flags:
    """The rows that a path runs through. The last row takes the place of a corner close before."""
    is_corner, corner = starts.copy(), 0
    for row in range(len(places)):
        apart_m = abs(places[row] - places[corner])
        if starts[row] or apart_m >= stride_m:
            is_corner[row], corner = True, row
        elif (row + 1 == len(places) or starts[row + 1]) and (
            not starts[corner] or apart_m > stride_m / 2
        ):
            is_corner[corner], is_corner[row] = starts[corner], True
    return is_corner


def _sidesteps(corner: Points, opens: Flags, noise_m: float) -> Flags:
    """Which corners lie a lane to the side of the one before, with no change of heading."""
    chords = np.where(opens, 0, np.diff(corner, prepend=0))
    before, after = _unit(np.roll(chords, 1)), _unit(np.roll(chords, -1))
    parallel = ((before * after.conj()).real > _PARALLEL) | (before == 0) | (after == 0)
    sideways_m = np.abs((chords * _unit(before + after).conj()).imag)
    return np.asarray(parallel & (sideways_m > max(_SIDESTEP_M, 8 * noise_m)))


def _spline(corner: Points, chords: Points, counts: Integers) -> Points:
    """Cubic pieces between the corners, so that rows a second apart do not cut a bend short."""
    arriving = np.roll(chords, 1)
    heading = _unit(_unit(arriving) * np.abs(chords) + _unit(chords) * np.abs(arriving))
    heading = np.where(heading == 0, _unit(arriving + chords), heading)
    piece = np.repeat(np.arange(len(corner)), counts)
    t = (np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]) / counts[piece]
    leaving = (heading * np.abs(chords) - chords)[piece]
    reaching = (np.roll(heading, -1) * np.abs(chords) - chords)[piece]
    bow = t * (1 - t) * ((1 - t) * leaving - t * reaching)
    return np.asarray(corner[piece] + t * chords[piece] + bow)


def _unit(vectors: Any) -> Points:
    return np.asarray(vectors / np.maximum(np.abs(vectors), 1e-12))
