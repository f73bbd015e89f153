"""A study's results in the terminal."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fhmm_idm.cli.terminal import figure, print_table
from fhmm_scenarios.results import StudyResults

_MOST_CELLS = 60
_ASSUMED = ["reaction_time_s", "max_braking_mps2"]


def print_study(results: StudyResults) -> None:
    cells, settings = results.cells, results.settings
    labels = _labels(results)
    shown = cells.groupby("cell").p_collision.max().fillna(-1).nlargest(_MOST_CELLS).index
    shown = shown.sort_values()

    def table(title: str, text: Callable[[Any], str]) -> None:
        texts = cells[cells.cell.isin(shown)].set_index(["cell", "driver"]).apply(text, axis=1)
        drivers = list(cells.driver.unique())
        rows = ([str(cell), *labels.loc[cell], *texts[cell][drivers]] for cell in shown)
        print_table(title, ["cell", *labels.columns, *drivers], rows, text_columns=0)

    if results.events is not None:
        _print_events(results.events)
    runs = f"{settings['runs']:,} {'weighted ' * settings['rare_events']}runs"
    table(f"Probability of a collision, with its 95% interval; {runs} a cell", _probability)
    if "p_growth" in cells:
        table(
            "Probability that the last car slows more than the first",
            lambda row: _probability(row, "growth"),
        )
    if len(labels) > len(shown):
        print(f"These are the worst {len(shown)} of {len(labels):,} cells.\n")
    _print_regimes(results)
    print("Assumptions")
    for line in [*results.assumptions, *_remarks(cells)]:
        print(f"- {line}")


def _labels(results: StudyResults) -> pd.DataFrame:
    """What tells the cells apart, as text."""
    cells = results.cells.set_index("cell")
    values = cells.loc[:, "driver":"runs"].iloc[:, 1:-1].groupby("cell").first()
    for name in _ASSUMED:  # a driver may have its own, so take that of one who follows the grid
        by_driver = cells.pivot(columns="driver", values=name)
        tables = [results.settings["parameters"], *results.settings["cases"]]
        if not any(isinstance(one := t.get(name), dict) and "distribution" in one for t in tables):
            values[name] = by_driver[by_driver.nunique().idxmax()]
    varying = values.loc[:, values.nunique(dropna=False) > 1]
    return varying.map(lambda value: value if isinstance(value, str) else figure(value, "g"))


def _probability(row: Any, event: str = "collision") -> str:
    share, low, high = (row[f"p_{event}{part}"] for part in ("", "_low", "_high"))
    if not row["runs"]:
        return "not feasible"
    if row["undecided"] == row["runs"]:
        return "undecided"
    text = f"{share:.3g} ({low:.3g} to {high:.3g})"
    if row["undecided"]:
        return f"{text}, {row['undecided']:,} undecided"
    return (
        f"< {high:.2g}"
        if share == 0
        else f"> {1 - float(f'{1 - low:.2g}'):.9g}"
        if share == 1
        else text
    )


def _print_events(events: pd.DataFrame) -> None:
    headers = {
        "onset_time_s": "onset\ns",
        "leader_braking_mps2": "leader's\nbraking m/s2",
        "least_gap_m": "least\ngap m",
        "least_ttc_s": "least\nTTC s",
        "peak_braking_mps2": "peak\nbraking m/s2",
    }
    rows = (
        [str(row.event), row.episode_id, *(figure(row[name], ".1f") for name in headers)]
        for _, row in events.head(_MOST_CELLS).iterrows()
    )
    print_table(
        "The events, and their real followers", ["event", "episode", *headers.values()], rows, 2
    )


def _print_regimes(results: StudyResults) -> None:
    """For the cell that says most: the one whose outcome is most open."""
    cells, regimes = results.cells, results.regimes
    switching = regimes.groupby("driver").onset_regime.nunique() > 1
    modelled = cells[cells.driver.isin(switching.index[switching]) & cells.p_collision.notna()]
    if modelled.empty:
        return
    chosen = modelled.loc[(modelled.p_collision - 0.5).abs().idxmin()]
    split = regimes[(regimes.driver == chosen.driver) & (regimes.cell == chosen.cell)]
    rows = (
        [
            str(row.onset_regime),
            f"{row.share:.0%}",
            _probability(row),
            _probability(row, "near_miss"),
        ]
        for _, row in split.iterrows()
    )
    near_miss = f"TTC under {results.settings['near_miss_ttc_s']:g} s"
    title = (
        f"{chosen.driver} in cell {chosen.cell}, by regime at the onset; regimes.csv has every cell"
    )
    print_table(title, ["regime", "share", "collision", near_miss], rows, text_columns=0)


def _remarks(cells: pd.DataFrame) -> list[str]:
    remarks = []
    if (outside := cells.outside_share).notna().any():
        remarks.append(
            f"The model spent {outside.mean():.0%} of its time outside the calibrated range, where "
            f"a fixed rule drives; {outside.max():.0%} in the worst cell."
        )
    if count := cells.undecided.sum():
        remarks.append(
            f"{count:,} runs are undecided: the leader itself collided, or a follower did in the "
            "warm-up. The estimates leave them out, and the intervals allow for either outcome."
        )
    if count := cells.cut_short.sum():
        remarks.append(
            f"{count:,} runs ended while a follower was still closing in, and count as no "
            "collision; a longer duration_s would settle them."
        )
    if count := cells.infeasible.sum():
        remarks.append(f"{count:,} runs were not feasible, and count in no probability.")
    if (cells.p_collision == 0).any():
        remarks.append("Where no run collided, the figure is an upper bound, not zero.")
    return remarks
