"""Operations on many series laid end to end, whose first rows `starts` marks."""

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers


def bounds(starts: Flags) -> tuple[Integers, Integers]:
    """Each series' first and last row."""
    firsts = np.flatnonzero(starts)
    return firsts, np.append(firsts[1:], len(starts))[: len(firsts)] - 1


def derivative(values: Floats, time_s: Floats, starts: Flags, forward: bool = False) -> Floats:
    """Central differences, or forward ones; one-sided at the ends, and 0 for a single row."""
    firsts, lasts = bounds(starts)
    slopes = np.zeros(len(values))
    with np.errstate(divide="ignore", invalid="ignore"):
        np.divide(np.diff(values), np.diff(time_s), out=slopes[:-1])
    slopes[lasts] = np.where(lasts > firsts, slopes[lasts - 1], 0)
    if not forward:
        at_firsts = slopes[firsts]
        slopes[1:] = (slopes[1:] + slopes[:-1]) / 2
        slopes[firsts] = at_firsts
    return slopes


def smoothed(values: Floats, starts: Flags, sd_rows: float) -> Floats:
    """A Gaussian average. Series go on point-symmetrically, so a straight line stays as it is."""
    reach = int(np.ceil(3 * sd_rows))
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd_rows) ** 2)
    weights /= weights.sum()
    result = np.empty(len(values))
    for first, last in zip(*bounds(starts), strict=True):
        series = values[first : last + 1]
        if len(series) > reach:  # the usual case, for which np.pad is slow
            before, after = series[reach:0:-1], series[-2 : -reach - 2 : -1]
            padded = np.concatenate([2 * series[0] - before, series, 2 * series[-1] - after])
        else:
            padded = np.pad(series, reach, "reflect", reflect_type="odd")
        result[first : last + 1] = np.convolve(padded, weights, "valid")
    return result
