"""What an assistant changes, from each run with it and without it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fhmm_scenarios.estimates import CONFIDENCE, SEVERITY, interval, is_undecided, with_cells
from fhmm_scenarios.folder import read_parquet
from fhmm_scenarios.plan import Plan

_PART_RUNS = 500_000
_SLOWER_MPS = 0.1  # an impact counts as mitigated if it is this much slower
_PAIRED_COLUMNS = [
    *("cell", "feasible", "collision", "leader_collision", "collision_time_s"),
    *("least_ttc_s", "intervention_time_s", "cut_short", *SEVERITY),
]


def paired_sums(plan: Plan, runs_file: Path) -> pd.DataFrame:
    """By the unassisted driver and the cell."""
    return pd.concat(_paired_sums(plan, runs_file)).groupby(["driver", "cell"], sort=False).sum()


def assistance(plan: Plan, sums: pd.DataFrame) -> pd.DataFrame:
    """A row for each driver and cell; docs/assistants.md defines the columns."""
    table = sums[["runs", "collisions_without", "collisions_with", "avoided", "caused"]].copy()
    table["mitigated"], table["unsettled"] = sums.mitigated, sums.unsettled
    for name, among in (("avoided", sums.collisions_without), ("needless", sums.safe_runs)):
        table[f"{name}_share"] = share = (sums[name] / among).to_numpy()
        table[f"{name}_share_low"], table[f"{name}_share_high"] = interval(share, among.to_numpy())
    count = sums.collisions_without
    at_best = ((sums.avoided + sums.unsettled) / count).to_numpy()
    table["avoided_share_high"] = interval(at_best, count.to_numpy())[1]
    mean = sums["impact_speed_mps saved"] / count
    error = np.sqrt((sums.saved_square / count - mean**2).clip(lower=0) / (count - 1))
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
    table["impact_speed_saved_mps"] = mean
    table["impact_speed_saved_mps_low"], table["impact_speed_saved_mps_high"] = (
        mean - margin,
        mean + margin,
    )
    for name in ("injury_risk", "other_injury_risk"):
        table[f"{name}_reduction"] = sums[f"{name} net"] / sums[name].where(count > 0)
    return with_cells(
        plan, table.join(sums[["interventions", "safe_runs", "needless"]]).reset_index()
    )


def _paired_sums(plan: Plan, runs_file: Path) -> Iterator[pd.DataFrame]:
    each, pairs = len(plan.cells) * plan.settings.runs, len(plan.drivers) // 2

    def part(driver: int, first: int) -> pd.DataFrame:
        start, stop = driver * each + first, driver * each + min(first + _PART_RUNS, each)
        span = [("run_id", ">=", start), ("run_id", "<", stop)]
        return read_parquet(runs_file, columns=_PAIRED_COLUMNS, filters=span)

    for driver in range(pairs):
        for first in range(0, each, _PART_RUNS):
            alone, helped = part(driver, first), part(pairs + driver, first)
            counted = alone.feasible & ~is_undecided(alone) & ~is_undecided(helped)
            safe = (alone.least_ttc_s >= plan.settings.near_miss_ttc_s) & ~alone.cut_short
            before = alone[SEVERITY].fillna(0)
            net = before - helped[SEVERITY].fillna(0)
            net = net.mask(helped.cut_short, net.clip(upper=0), axis=0)  # worse might have come
            saved_mps = net.impact_speed_mps * alone.collision
            columns = {
                "runs": counted,
                "collisions_without": alone.collision,
                "collisions_with": helped.collision,
                "avoided": alone.collision & ~helped.collision & ~helped.cut_short,
                "caused": helped.collision & ~alone.collision & ~alone.cut_short,
                "unsettled": alone.collision & ~helped.collision & helped.cut_short,
                "interventions": helped.intervention_time_s.notna(),
                "safe_runs": safe,
                "needless": safe & helped.intervention_time_s.notna(),
                "mitigated": helped.collision & (saved_mps > _SLOWER_MPS),
                **{name: before[name] for name in SEVERITY},
                **{f"{name} net": net[name] for name in SEVERITY},  # less what it causes
                "impact_speed_mps saved": saved_mps,
                "saved_square": saved_mps**2,
            }
            sums = pd.DataFrame({name: values * counted for name, values in columns.items()})
            sums = sums.groupby(alone.cell).sum().reset_index()
            yield sums.assign(driver=plan.drivers[driver].choice.name)
