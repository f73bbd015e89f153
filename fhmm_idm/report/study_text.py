"""A study's results in words, for the terminal and the report alike."""

from typing import Any

import numpy as np
import pandas as pd

from fhmm_idm.report.model_text import number_text
from fhmm_idm.report.pooled_text import lists_cells
from fhmm_scenarios.definition.manoeuvres import ASSUMPTIONS
from fhmm_scenarios.results import StudyResults

_EVENT_HEADERS = {
    "onset_time_s": "onset\ns",
    "leader_braking_mps2": "leader's\nbraking m/s2",
    "least_gap_m": "least\ngap m",
    "least_ttc_s": "least\nTTC s",
    "peak_braking_mps2": "peak\nbraking m/s2",
}


def cell_labels(results: StudyResults) -> pd.DataFrame:
    """What tells the cells apart, as text."""
    cells = results.cells.set_index("cell")
    values = cells.loc[:, "driver":"runs"].iloc[:, 1:-1].groupby("cell").first()
    tables = [results.settings["parameters"], *results.settings["cases"]]
    for name in ASSUMPTIONS:  # a driver may have its own, so take that of one who follows the grid
        by_driver = cells.pivot(columns="driver", values=name)
        drawn = any(isinstance(one := t.get(name), dict) and "distribution" in one for t in tables)
        if not drawn and by_driver.nunique().max() > 1:
            values[name] = by_driver[by_driver.nunique().idxmax()]
    named = [
        name for name in values if any(name in table.get("labels", ()) for table in tables[:2])
    ]
    if len(values.drop_duplicates(named or None)) == len(values) and named:  # the labels say it all
        values = values[[name for name in named if not name.startswith("_")] or named]
    varying = values.loc[:, values.nunique(dropna=False) > 1]
    return varying.map(lambda x: x if isinstance(x, str) else number_text(x, "g"))


def described(labels: pd.DataFrame, cell: int) -> str:
    values = ", ".join(f"{name} {text}" for name, text in labels.loc[cell].items() if text != "-")
    return f"cell {cell} ({values})" if values else f"cell {cell}"


def worst_cells(results: StudyResults, count: int) -> pd.Index:
    worst = results.cells.groupby("cell").p_collision.max().fillna(-1)
    return worst.nlargest(count).index.sort_values()


def most_open_cell(results: StudyResults) -> pd.DataFrame | None:
    """The split by regime in the cell that says most: the one whose outcome is most open."""
    cells, regimes = results.cells, results.regimes
    switching = regimes.groupby("driver").onset_regime.nunique() > 1
    modelled = cells[cells.driver.isin(switching.index[switching]) & cells.p_collision.notna()]
    if modelled.empty:
        return None
    sureness = (modelled[["p_collision", "p_near_miss"]] - 0.5).abs()
    chosen = modelled.loc[sureness.sort_values(list(sureness), kind="stable").index[0]]
    return regimes[(regimes.driver == chosen.driver) & (regimes.cell == chosen.cell)]


def near_miss_text(results: StudyResults) -> str:
    return f"TTC under {results.settings['near_miss_ttc_s']:g} s"


def share_text(share: float) -> str:
    """Two digits, but never 1 for what is not certain."""
    return f"{share:.2g}".replace("e-0", "e-") if share < 0.995 or share == 1 else ">0.99"


def probability_text(row: Any, event: str = "collision") -> str:
    share, low, high = (row[f"p_{event}{part}"] for part in ("", "_low", "_high"))
    if not row["runs"]:
        return "not feasible"
    if row["undecided"] == row["runs"]:
        return "undecided"
    text = f"{_decimal(share)} ({_decimal(low)} to {_decimal(high)})"
    if row["undecided"]:
        return f"{text}, {row['undecided']:,.0f} undecided"
    if share == 0:
        return f"< {high:.2g}"
    return f"> {1 - float(f'{1 - low:.2g}'):.9g}" if share == 1 else text


def _decimal(share: float) -> str:
    """Three digits, with an exponent only where zeros would be hard to count."""
    if 0 < share < 1e-6:
        return f"{share:.3g}"
    return np.format_float_positional(share, 3, fractional=False, trim="-")


def probability_table(results: StudyResults, shown: pd.Index, event: str) -> list[list[str]]:
    """The headers, then a row for each of these cells, with a column for each driver."""
    cells, labels = results.cells, cell_labels(results)
    chosen = cells[cells.cell.isin(shown)].set_index(["cell", "driver"])
    texts = chosen.apply(probability_text, axis=1, event=event)
    drivers = list(cells.driver.unique())
    rows = ([str(cell), *labels.loc[cell], *texts[cell][drivers]] for cell in shown)
    return [["cell", *labels.columns, *drivers], *rows]


def assistance_table(results: StudyResults, shown: pd.Index) -> list[list[str]]:
    """The headers, then a row for each driver in each of these cells."""
    table, labels = results.assistance, cell_labels(results)
    assert table is not None

    def with_interval(row: pd.Series, name: str, form: str) -> str:
        value, low, high = (number_text(row[name + end], form) for end in ("", "_low", "_high"))
        return value if "-" in (value, low) else f"{value} ({low} to {high})"

    counts = "collisions_without", "collisions_with", "mitigated", "caused"
    rows = (
        [row.driver, str(row.cell), *labels.loc[row.cell]]
        + [number_text(row[name], ",.0f") for name in counts]
        + [
            with_interval(row, "avoided_share", ".0%"),
            with_interval(row, "impact_speed_saved_mps", "z.1f"),
            number_text(row.injury_risk_reduction, "z.0%"),
            f"{row.safe_runs:,.0f}",
            with_interval(row, "needless_share", ".0%"),
        ]
        for _, row in table[table.cell.isin(shown)].iterrows()
    )
    headers = [
        "collisions\nwithout",
        "with",
        "mitigated",
        "caused",
        "avoided",
        "impact speed\nsaved m/s",
        "fewer\ninjuries",
        "safe\nruns",
        "needless",
    ]
    return [["driver", "cell", *labels.columns, *headers], *rows]


def assistance_verdict(table: pd.DataFrame) -> list[str]:
    """Counts over all drivers and cells. Cells share random numbers, so they have no interval."""
    total = table.sum(numeric_only=True)
    unsettled, mitigated = total.unsettled, total.mitigated
    if not total.interventions:
        return [
            "It never warned or braked.",
            "To brake, an assistant returns a negative acceleration.",
        ]
    return [
        f"It avoided {total.avoided:,.0f} of {total.collisions_without:,.0f} collisions, and "
        f"caused {total.caused:,.0f}.",
        f"It intervened needlessly in {total.needless:,.0f} of {total.safe_runs:,.0f} safe runs, "
        "which are those that had neither a collision nor a near miss without it.",
        *[f"It made {mitigated:,.0f} of the remaining collisions slower."] * bool(mitigated),
    ] + [
        f"{unsettled:,.0f} runs that collide without it ended with it while still closing in. They "
        "do not count as avoided; a longer duration_s would settle them."
    ] * bool(unsettled)


def event_table(events: pd.DataFrame) -> list[list[str]]:
    def figures(row: pd.Series) -> list[str]:
        return [number_text(row[name], ".1f") for name in _EVENT_HEADERS]

    def crashed(row: pd.Series) -> str:
        if row.collision:
            return f"at {row.impact_speed_mps:.1f} m/s"
        return "unknown" if row.cut_short else "no"

    rows = (
        [str(row.event), row.episode_id, *figures(row), crashed(row)]
        for _, row in events.iterrows()
    )
    return [["event", "episode", *_EVENT_HEADERS.values(), "crashed"], *rows]


def remarks(results: StudyResults) -> list[str]:
    cells, found = results.cells, []
    if (outside := cells.outside_share).notna().any():
        found.append(
            f"The model spent {outside.mean():.0%} of its time outside the calibrated range, where "
            f"a fixed rule drives; {outside.max():.0%} in the worst cell."
        )
    if count := cells.undecided.sum():
        found.append(
            f"{count:,} runs are undecided: the leader itself collided, or a follower did in the "
            "warm-up. The estimates leave them out, and the intervals allow for either outcome."
        )
    if count := cells.cut_short.sum():
        keys = "duration_s" + " and end_s" * (results.settings["scenario"] == "scripted")
        found.append(
            f"{count:,} runs ended while a follower was still closing in, and count as no "
            f"collision; a longer {keys} would settle them."
        )
    if count := cells.infeasible.sum():
        found.append(f"{count:,} runs were not feasible, and count in no probability.")
        if results._definition.is_weighted:
            lost = cells.infeasible * cells.weight
            found[-1] += (
                f" They hold {lost.sum() / (lost + cells.runs * cells.weight).sum():.1%} of the "
                f"weight, the most in the case {cells.case[lost.idxmax()]!r}."
            )
    if (cells.p_collision == 0).any() and lists_cells(results):
        found.append("Where no run collided, the figure is an upper bound, not zero.")
    return found
