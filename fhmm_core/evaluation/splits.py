"""Halves of the recordings, to fit on one and score on the other."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fhmm_core.data.episodes import Episodes
from fhmm_core.evaluation.measures import LEAST_ROWS
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import warn

Folds = list[tuple[Episodes, Episodes]]  # to fit on, and to score on
_MOST_SHARE = 0.6  # of the rows, in a group that goes into one half


def two_folds(episodes: Episodes, seed: int) -> Folds:
    """Random halves, both ways round. A driver stays in one half, and so does a platoon.

    Cars in a platoon drive through the same waves, so one would give the next away. If the drivers
    tie most platoons together, only the platoons are kept apart. One that is most of the data is
    cut in time.
    """
    group = _groups(episodes)
    half = np.repeat(_dealt(group, seed), episodes.lengths)
    largest = group == np.bincount(group, episodes.lengths).argmax()
    if episodes.places and largest.sum() > 1 and _largest_share(episodes, group) > _MOST_SHARE:
        rows = np.repeat(largest, episodes.lengths)
        half[rows] = episodes.time_s[rows] > np.median(episodes.time_s[rows])
    parts = [episodes.part(half == number) for number in (0, 1)]
    usable = [np.flatnonzero(part.lengths >= LEAST_ROWS) for part in parts]
    if not all(map(len, usable)):
        return halves_of_drivers(episodes, seed) if episodes.places else []
    first, second = map(Episodes.select, parts, usable)
    return [(first, second), (second, first)]


def halves_of_drivers(episodes: Episodes, seed: int) -> Folds:
    """For what must differ in its people, and is not scored."""
    return two_folds(replace(episodes, places={}), seed)


def _groups(episodes: Episodes) -> Integers:
    """A number for each episode, which is the same for those that are to stay together."""
    count, driver = len(episodes.ids), pd.factorize(pd.Index(episodes.drivers))[0]
    if not episodes.places:
        if driver.any():
            return np.asarray(driver)
        warn("All episodes have one driver, so the halves are of episodes and share that person.")
        return np.arange(count)
    ties = coo_array((np.ones(count), (episodes.platoon, count + driver)), (2 * count,) * 2)
    group = connected_components(ties, directed=False)[1][episodes.platoon]
    if _largest_share(episodes, group) > _MOST_SHARE:
        group = episodes.platoon
    return np.asarray(pd.factorize(group)[0])


def _dealt(group: Integers, seed: int) -> Integers:
    order = np.random.default_rng(seed).permutation(group.max() + 1)
    return np.asarray(np.argsort(order)[group] % 2)


def _largest_share(episodes: Episodes, group: Integers) -> float:
    return float(np.bincount(group, episodes.lengths).max() / episodes.rows)
