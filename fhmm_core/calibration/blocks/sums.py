"""The sums of outer products, by label, that several blocks start from."""

import numpy as np

from fhmm_core.support.arrays import Floats, Integers
from fhmm_core.support.compiled import inlined, kernel

_BLOCK = 160  # points a label collects before they are summed as vectors


@kernel
def add_outer_products(points: Floats, label: Integers, sums: Floats) -> None:
    """Add u u' to `sums[label[row]]`, for each column u of the (size, row) `points`."""
    size = len(points)
    waiting, counts = np.empty((len(sums), size, _BLOCK)), np.zeros(len(sums), np.uint64)
    for row in range(len(label)):
        own = np.uint64(label[row])
        count = counts[own]
        for axis in range(size):
            waiting[own, axis, count] = points[axis, row]
        counts[own] = count + np.uint64(1)
        if counts[own] == _BLOCK:
            _add_block(waiting, int(own), _BLOCK, sums)
            counts[own] = 0
    for remaining in range(len(sums)):
        _add_block(waiting, remaining, int(counts[remaining]), sums)


@inlined
def _add_block(waiting: Floats, label: int, count: int, sums: Floats) -> None:
    for first in range(waiting.shape[1]):
        for second in range(first + 1):
            total = 0.0
            for point in range(count):
                total += waiting[label, first, point] * waiting[label, second, point]
            sums[label, first, second] += total
            sums[label, second, first] = sums[label, first, second]
