"""Which of a study's varying parameters decide a collision, and where it becomes likely.

A parameter's influence is the share of the outcome's variance that its deciles explain, which
estimates Sobol's first-order index. Ranks stand in for values, so skewed parameters do no harm.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from fhmm_core.support.arrays import Floats, Integers
from fhmm_scenarios.pooling import Ratio

_MOST_BINS, _LEAST_A_BIN = 10, 4
_PAIRED, _LEAST_KNOWN = 8, 0.9  # the most parameters to try in pairs; the runs that have each
_GRID = 80


def bins(values: pd.Series, most: int = _MOST_BINS) -> Integers:
    """Each run's quantile bin, or -1 where the parameter is not set. Equal values share a bin."""
    if (distinct := values.nunique()) <= min(most, _MOST_BINS // 2):
        return np.asarray(pd.factorize(values, sort=True)[0])
    count = min(max(distinct // _LEAST_A_BIN, 2), most)
    share = values.rank(method="min", pct=True) - 0.5 / values.count()
    return np.asarray(np.floor(share * count).fillna(-1).to_numpy(int))


def influence(runs: pd.DataFrame, names: Sequence[str]) -> float:
    """Of one or two parameters together, on one driver's runs. It is 0 if they all end alike."""
    group = np.zeros(len(runs), int)
    for name in names:
        group = group * (_MOST_BINS + 1) + bins(runs[name], _MOST_BINS // len(names)) + 1
    weight, collision = runs.weight.to_numpy(), runs.collision.to_numpy()
    total, hit = np.bincount(group, weight), np.bincount(group, weight * collision)
    if collision.all() or not collision.any() or len(runs) <= (used := total > 0).sum():
        return 0.0
    share = hit.sum() / total.sum()
    within = (hit[used] - hit[used] ** 2 / total[used]).sum() / total.sum()
    by_chance = (len(runs) - 1) / (len(runs) - used.sum())  # as in an adjusted R²
    return max(1 - by_chance * float(within / (share * (1 - share))), 0.0)


def influences(runs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A row for each parameter, the most influential first, and a column for each driver."""
    drivers = runs.groupby("driver", sort=False)
    table = pd.DataFrame({d: [influence(own, [n]) for n in names] for d, own in drivers}, names)
    order = pd.DataFrame({"sum": table.sum(axis=1), "values": runs[list(names)].nunique()})
    return table.loc[order.sort_values(list(order), ascending=False, kind="stable").index]


def decisive_pair(runs: pd.DataFrame, names: Sequence[str]) -> tuple[str, str] | None:
    """The two that explain most together, which two that are correlated seldom are."""
    known = [name for name in names if runs[name].notna().mean() >= _LEAST_KNOWN]
    drivers = [own for _, own in runs.groupby("driver", sort=False)]
    pairs = combinations(influences(runs, known).index[:_PAIRED], 2)
    return max(pairs, key=lambda pair: sum(influence(own, pair) for own in drivers), default=None)


def outcome_along(runs: pd.DataFrame, name: str, unit: str, shared: bool) -> pd.DataFrame:
    """For each bin, its median `value`, and the `share` that collide, from `low` to `high`.

    Runs that agree in the column `unit` were sampled together. With `shared`, those of the same
    `number` have the same random numbers.
    """
    rows, runs = [], runs.assign(hit=runs.weight * runs.collision)
    for number, own in runs.groupby(bins(runs[name])):
        if number != -1:
            sums = own.groupby(unit)[["hit", "weight"]].sum()
            ratio = Ratio.of(sums.hit, sums.weight, own.number.nunique() if shared else np.inf)
            rows.append((own[name].median(), *ratio.as_share()))
    return pd.DataFrame(rows, columns=["value", "share", "low", "high"], dtype=float)


def smoothed_risk(runs: pd.DataFrame, pair: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """A grid over two parameters, and its (y, x) probability; NaN where few runs lie near."""
    runs = runs.dropna(subset=list(pair))
    ranks = [runs[name].rank(pct=True) for name in pair]
    points = len(runs.drop_duplicates(list(pair)))
    spread = 0.2 * _GRID * points ** (-1 / 6)  # in cells of the grid

    def smoothed(weights: pd.Series | None) -> Floats:
        counts = np.histogram2d(ranks[1], ranks[0], _GRID, [(0, 1), (0, 1)], weights=weights)[0]
        return np.asarray(gaussian_filter(counts, spread, mode="constant"))

    x, y = (np.quantile(runs[name], (np.arange(_GRID) + 0.5) / _GRID) for name in pair)
    coarse = max(min(round(points**0.5 / 4), 20), 1)
    counts, y_edges, x_edges = np.histogram2d(runs[pair[1]], runs[pair[0]], coarse)
    near = counts[np.ix_(np.digitize(y, y_edges[1:-1]), np.digitize(x, x_edges[1:-1]))]
    total = smoothed(runs.weight)
    near = np.minimum(near, smoothed(None) * 2 * np.pi * spread**2)  # by value, and by rank
    known = near >= _LEAST_A_BIN * len(runs) / points
    return x, y, smoothed(runs.weight * runs.collision) / np.where(known, total, np.nan)
