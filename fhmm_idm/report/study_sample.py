"""The runs of a study that its distributions are drawn from."""

import functools
import math

import pandas as pd

from fhmm_scenarios import folder
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.estimates import SEVERITY, is_undecided
from fhmm_scenarios.results import StudyResults

MOST_RUNS = 500_000


def varying_parameters(results: StudyResults) -> list[str]:
    """Those that are drawn or that differ between the cases of a sample, and then any grids."""
    definition = results._definition
    first, drawn, differing = definition.cases[0].values, False, []
    for name in first:
        values = [case.values[name] for case in definition.cases]
        is_drawn = any(isinstance(value, Distribution) for value in values)
        drawn |= is_drawn
        if is_drawn or len({str(number) for value in values for number in value}) > 1:
            differing.append(name)
    return differing if drawn or definition.is_sample else []


@functools.lru_cache(1)
def decided_runs(results: StudyResults) -> pd.DataFrame:
    """In a large study, these are the first runs of every cell."""
    columns = ["run_id", "driver", "cell", "number", "weight", "collision"]
    columns += varying_parameters(results)
    columns += SEVERITY if has_severity(results) else []
    screened = ["feasible", "leader_collision", "collision_time_s"]
    first = [("number", "<=", math.ceil(MOST_RUNS / len(results.cells)))]
    runs = folder.read_parquet(results.folder / folder.RUNS, columns + screened, filters=first)
    return runs[runs.feasible & ~is_undecided(runs)][columns]


def has_severity(results: StudyResults) -> bool:
    """A study from an earlier release has none."""
    return "mean_delta_v_mps" in results.cells
