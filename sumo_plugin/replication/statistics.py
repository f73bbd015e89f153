"""Intervals over replications, and the GEH statistic."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from fhmm_core.support.arrays import Floats

MARGIN = 0.05
GOOD_GEH, GOOD_GEH_SHARE = 5.0, 0.85  # the test of FHWA's Traffic Analysis Toolbox, volume III


class Estimate(NamedTuple):
    """A mean with Student's 95% interval, which is NaN for fewer than two values."""

    mean: float
    low: float
    high: float


def estimate(values: ArrayLike) -> Estimate:
    known = _known(values)
    mean = float(known.mean()) if len(known) else math.nan
    half = _half_width(float(known.std(ddof=1)), len(known)) if len(known) > 1 else math.nan
    return Estimate(mean, mean - half, mean + half)


def replications_needed(values: ArrayLike) -> float:
    """The fewest whose interval would lie within 5% of the mean. NaN if nothing tells."""
    known = _known(values)
    if len(known) < 2 or not known.mean():
        return math.nan
    sd, margin = float(known.std(ddof=1)), MARGIN * abs(float(known.mean()))
    count = max(int((1.959 * sd / margin) ** 2), 2)  # the normal's is never more
    while _half_width(sd, count) > margin:
        count += 1 + count // 10_000
    return count


def geh(simulated_veh_h: ArrayLike, counted_veh_h: ArrayLike) -> Floats:
    """The flows are hourly. Two flows of 0 agree."""
    simulated, counted = np.asarray(simulated_veh_h, float), np.asarray(counted_veh_h, float)
    total = simulated + counted
    return np.asarray(np.sqrt(2 * (simulated - counted) ** 2 / np.where(total == 0, 1, total)))


def compare(runs: pd.DataFrame, measures: Iterable[str]) -> pd.DataFrame:
    """A row for each measure. The differences from a baseline are paired by seed."""
    rows = {}
    for measure in measures:
        by_seed = runs.pivot(index="seed", columns="drivers", values=measure).astype(float)
        samples = {"": by_seed["model"]}
        if "baseline" in by_seed:
            samples["baseline_"] = by_seed["baseline"]
            samples["difference_"] = by_seed["model"] - by_seed["baseline"]
        rows[measure] = {
            prefix + name: value
            for prefix, sample in samples.items()
            for name, value in estimate(sample)._asdict().items()
        } | {"replications_needed": replications_needed(by_seed["model"])}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("measure").reset_index()


def _known(values: ArrayLike) -> Floats:
    numbers = np.asarray(values, float)
    return np.asarray(numbers[~np.isnan(numbers)])


def _half_width(sd: float, count: int) -> float:
    return float(stdtrit(count - 1, 0.975)) * sd / math.sqrt(count)
