"""A study's results over a sample of cases in words, for the terminal and the report alike."""

import numpy as np
import pandas as pd

from fhmm_idm.report.model_text import counted
from fhmm_scenarios.results import StudyResults

_MOST_LISTED_CELLS, _LEAST_LISTED_RUNS = 30, 10
_WIDEST_INTERVAL = 0.5  # of a share that a verdict quotes, if it has better ones
_OUTCOMES = {
    "p_collision": "collision",
    "mean_delta_v_mps": "delta-v of a\ncollision m/s",
    "mean_injury_risk": "injury risk,\nfollower",
    "mean_other_injury_risk": "injury risk,\nstruck car",
}
_BENEFITS = {
    "avoided_share": "collisions\navoided",
    "mitigated_share": "collisions\nmitigated",
    "delta_v_reduction": "less\ndelta-v",
    "injury_risk_reduction": "fewer injuries,\nfollower",
    "other_injury_risk_reduction": "fewer injuries,\nstruck car",
    "caused_share": "runs with a\nnew collision",
    "needless_share": "needless\ninterventions",
}


def lists_cells(results: StudyResults) -> bool:
    """A weighted sample that is large, or has few runs a case, is told by pooled results alone."""
    few = results.cells.cell.nunique() <= _MOST_LISTED_CELLS
    told = few and results.settings["runs"] >= _LEAST_LISTED_RUNS
    return told or not results._definition.is_weighted


def row_names(table: pd.DataFrame) -> list[str]:
    """Each row's driver, and its point of the grid if there is one."""
    points = table.loc[:, "driver":"cases"].iloc[:, 1:-1]
    return [
        ", ".join([driver, *(f"{name} {value:g}" for name, value in points.loc[row].items())])
        for row, driver in table.driver.items()
    ]


def percent(share: float) -> str:
    """Three digits, but never 100% for what is not all."""
    if 0.9995 <= share < 1 - 1e-9:
        return ">99.9%"
    digits = 3 if abs(share) >= 0.1 else 2
    return np.format_float_positional(100 * share + 0.0, digits, fractional=False, trim="-") + "%"


def estimate_text(row: pd.Series, name: str) -> str:
    values = [row[name + end] for end in ("", "_low", "_high")]
    value, low, high = (f"{x:.2f}" if name.endswith("_mps") else percent(x) for x in values)
    if np.isnan(values[0]):
        return "-"
    return value if np.isnan(values[1]) else f"{value} ({low} to {high})"


def sample_text(table: pd.DataFrame) -> str:
    cases, effective = table.cases.max(), table.effective_cases.max()
    uneven = f", which weigh as much as {effective:,.0f} equal ones" * bool(
        cases - effective >= 0.5
    )
    return counted(int(cases), "case") + uneven


def outcome_table(table: pd.DataFrame) -> list[list[str]]:
    """The headers, then a row for each driver."""
    return _table(table, _OUTCOMES)


def benefit_table(results: StudyResults) -> list[list[str]]:
    """The headers, then a row for each baseline driver."""
    return _table(benefits(results), _BENEFITS)


def benefits(results: StudyResults) -> pd.DataFrame:
    """The rows of the assisted drivers, under the names of their baselines."""
    table = results.pooled
    assert table is not None
    half = len(table) // 2
    return table[half:].assign(driver=table.driver[:half].to_numpy())


def _table(table: pd.DataFrame, columns: dict[str, str]) -> list[list[str]]:
    rows = (
        [name, *(estimate_text(row, column) for column in columns)]
        for name, (_, row) in zip(row_names(table), table.iterrows(), strict=True)
    )
    return [["driver", *columns.values()], *rows]


def _span(shares: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))


def _injury_verdict(reductions: pd.Series) -> str:
    changes = [
        f"{verb} by {_span(own.abs())}"
        for verb, own in reductions.groupby(np.where(reductions < 0, "raised", "lowered"))
    ]
    return f"The follower's risk of injury is {', or with other baselines '.join(changes)}."


def benefit_verdict(results: StudyResults) -> list[str]:
    """The answer, and how much of it rests on the baseline."""
    table = benefits(results)
    if (known := table[table.avoided_share.notna()]).empty:
        return [
            "No baseline driver collides, so there is nothing to avoid.",
            "Try the drivers unresponsive and mixture, who crash as people do.",
        ]
    names = dict(zip(known.index, row_names(known), strict=True))
    vague = known.avoided_share_high - known.avoided_share_low > _WIDEST_INTERVAL
    unknown = [names[row] for row in known.index[vague & ~vague.all()]]
    known = known[~vague | vague.all()]

    def end(row: int) -> str:
        return f"{estimate_text(known.loc[row], 'avoided_share')} with {names[row]}"

    ends = dict.fromkeys(map(end, (known.avoided_share.idxmin(), known.avoided_share.idxmax())))
    lines = [
        f"It avoids {_span(known.avoided_share)} of the collisions.",
        f"With its 95% interval, that is {', and '.join(ends)}.",
        _injury_verdict(known.injury_risk_reduction),
    ]
    if unknown:
        lines.append(f"That leaves out {'; '.join(unknown[:3])}, with too few collisions to tell.")
    if results.assistance is not None and (unsettled := results.assistance.unsettled.sum()):
        lines.append(f"{counted(int(unsettled), 'run')} ended too soon to count as avoided.")
    if (caused := table.caused_share.max()) > 0:
        lines.append(f"It causes a collision in up to {percent(caused)} of the runs.")
    return lines
