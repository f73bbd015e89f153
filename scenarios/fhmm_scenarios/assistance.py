"""What an assistant changes, from each run with it and the same run without it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fhmm_scenarios.estimates import CONFIDENCE, interval, is_undecided, with_cells
from fhmm_scenarios.folder import read_parquet
from fhmm_scenarios.plan import Plan

_PART_RUNS = 500_000
_COLUMNS = [
    *("cell", "feasible", "collision", "leader_collision", "collision_time_s"),
    *("impact_speed_mps", "least_ttc_s", "intervention_time_s", "cut_short"),
]


def assistance(plan: Plan, runs_file: Path) -> pd.DataFrame:
    """A row for each driver and cell; docs/human.md defines the columns."""
    sums = pd.concat(_sums(plan, runs_file)).groupby(["driver", "cell"], sort=False).sum()
    table = sums[["runs", "collisions_without", "collisions_with", "avoided", "caused"]].copy()
    table["unsettled"] = sums.unsettled
    for name, among in (("avoided", sums.collisions_without), ("needless", sums.safe_runs)):
        table[f"{name}_share"] = share = (sums[name] / among).to_numpy()
        table[f"{name}_share_low"], table[f"{name}_share_high"] = interval(share, among.to_numpy())
    count = sums.collisions_without
    at_best = ((sums.avoided + sums.unsettled) / count).to_numpy()
    table["avoided_share_high"] = interval(at_best, count.to_numpy())[1]
    mean = sums.saved_mps / count
    error = np.sqrt((sums.saved_square / count - mean**2).clip(lower=0) / (count - 1))
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
    table["impact_speed_saved_mps"] = mean
    table["impact_speed_saved_mps_low"], table["impact_speed_saved_mps_high"] = (
        mean - margin,
        mean + margin,
    )
    return with_cells(
        plan, table.join(sums[["interventions", "safe_runs", "needless"]]).reset_index()
    )


def _sums(plan: Plan, runs_file: Path) -> Iterator[pd.DataFrame]:
    each, pairs = len(plan.cells) * plan.settings.runs, len(plan.drivers) // 2

    def part(driver: int, first: int) -> pd.DataFrame:
        start, stop = driver * each + first, driver * each + min(first + _PART_RUNS, each)
        span = [("run_id", ">=", start), ("run_id", "<", stop)]
        return read_parquet(runs_file, columns=_COLUMNS, filters=span)

    for driver in range(pairs):
        for first in range(0, each, _PART_RUNS):
            alone, helped = part(driver, first), part(pairs + driver, first)
            counted = alone.feasible & ~is_undecided(alone) & ~is_undecided(helped)
            safe = (alone.least_ttc_s >= plan.settings.near_miss_ttc_s) & ~alone.cut_short
            saved_mps = (alone.impact_speed_mps - helped.impact_speed_mps.fillna(0)).fillna(0)
            saved_mps *= ~helped.cut_short
            columns = {
                "runs": counted,
                "collisions_without": alone.collision,
                "collisions_with": helped.collision,
                "avoided": alone.collision & ~helped.collision & ~helped.cut_short,
                "caused": helped.collision & ~alone.collision & ~alone.cut_short,
                "unsettled": alone.collision & helped.cut_short,
                "interventions": helped.intervention_time_s.notna(),
                "safe_runs": safe,
                "needless": safe & helped.intervention_time_s.notna(),
                "saved_mps": saved_mps,
                "saved_square": saved_mps**2,
            }
            sums = pd.DataFrame({name: values * counted for name, values in columns.items()})
            sums = sums.groupby(alone.cell).sum().reset_index()
            yield sums.assign(driver=plan.drivers[driver].choice.name)
