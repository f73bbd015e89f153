"""Sets of times, as sorted periods that include their ends. A moment is a period of no length."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

Periods = list[tuple[float, float]]

ALWAYS: Periods = [(-math.inf, math.inf)]
SAME_S = 1e-7
_NOTHING = 1e-9


def either(periods: Iterable[tuple[float, float]]) -> Periods:
    merged: Periods = []
    for start_s, end_s in sorted(periods):
        if merged and start_s <= merged[-1][1] + SAME_S:
            merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
        elif start_s < math.inf:
            merged.append((start_s, end_s))
    return merged


def both(first: Periods, second: Periods) -> Periods:
    shared = ((max(one[0], two[0]), min(one[1], two[1])) for one in first for two in second)
    return either((start, max(start, end)) for start, end in shared if start <= end + SAME_S)


def first_s(periods: Periods, since_s: float) -> float:
    return next(
        (max(start, since_s) for start, end in periods if end + SAME_S >= since_s), math.inf
    )


def where_positive(margin: Callable[[float], float], bends_s: list[float], strict: bool) -> Periods:
    """The margin is quadratic in time between the bends, and linear after the last one.

    What holds from the first bend on has always held, so that it has no rising edge there.
    """
    found: Periods = []
    for start_s, end_s in pairwise([*bends_s, math.inf]):
        unit_s = end_s - start_s if end_s < math.inf else 1.0
        level, middle, last = (margin(start_s + share * unit_s) for share in (0, 0.5, 1))
        curve = 2 * (level - 2 * middle + last)
        slope = last - level - curve
        roots = []
        if abs(curve) > _NOTHING and (square := slope**2 - 4 * curve * level) >= 0:
            roots = [(sign * math.sqrt(square) - slope) / (2 * curve) for sign in (-1, 1)]
        elif abs(curve) <= _NOTHING < abs(slope):
            roots = [-level / slope]
        zeros_s = sorted(start_s + root * unit_s for root in roots)
        inner_s = (each for each in zeros_s if start_s + SAME_S < each < end_s - SAME_S)
        for from_s, until_s in pairwise([start_s, *inner_s, end_s]):
            inside = margin((from_s + until_s) / 2 if until_s < math.inf else from_s + 1)
            if inside > (_NOTHING if strict else -_NOTHING):
                held = from_s == bends_s[0] and (level > _NOTHING or not strict)
                found.append((-math.inf if held else from_s, until_s))
    return either(found)
