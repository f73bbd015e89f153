"""The report on a safety study."""

from functools import partial

import pandas as pd

from fhmm_idm.report import study_text as text
from fhmm_idm.report.drawing import risk
from fhmm_idm.report.drawing.study_run import study_run
from fhmm_idm.report.model_text import number_text
from fhmm_idm.report.page import Card, Chapter, Picture, Section, Table
from fhmm_scenarios import folder
from fhmm_scenarios.estimates import is_undecided
from fhmm_scenarios.results import StudyResults

_MOST_CELLS, _MOST_CARDS, _WORST_RUNS, _DRAWN_RUNS = 300, 6, 3, 3
_RUN_COLUMNS = {
    "impact_speed_mps": "impact\nm/s",
    "least_gap_m": "least\ngap m",
    "least_ttc_s": "least\nTTC s",
    "reaction_time_s": "reaction\ns",
}


def study_chapter(title: str, results: StudyResults) -> Chapter:
    cells, settings, labels = results.cells, results.settings, text.cell_labels(results)
    subtitle = (
        f"{settings['scenario']}: {len(labels):,} cells, with {settings['runs']:,} "
        f"{'weighted ' * settings['rare_events']}runs of each driver in each."
    )
    compared: list[Picture | Table] = [
        Picture(
            "drivers-compared",
            "All drivers meet the same random numbers. The intervals hold sampling error only.",
            partial(risk.drivers_compared, results),
        ),
        _probabilities(results, "collision", "a collision"),
    ]
    if "p_growth" in cells:
        compared.append(_probabilities(results, "growth", "a pulse that grows along the platoon"))
    maps = "In per cent. 0 means that no run collided, not that none could; grey was not run."
    sections = [
        Section("Assumptions", [[*results.assumptions, *text.remarks(cells)]]),
        Section(
            "Collision maps",
            [Picture("collision-maps", maps, partial(risk.collision_maps, results))],
        ),
        Section("Drivers side by side", compared),
    ]
    if text.most_open_cell(results) is not None:
        caption = "In the cell whose outcome is most open; regimes.csv has every cell."
        picture = Picture("risk-by-regime", caption, partial(risk.risk_by_regime, results))
        sections.append(Section("By regime", [picture]))
    if results.events is not None:
        sections.append(Section("The recorded events", [_events(results.events)]))
    sections.append(_worst_runs(results))
    drivers = list(cells.groupby("driver", sort=False))[:_MOST_CARDS]
    return Chapter(title, subtitle, [_card(name, own, labels) for name, own in drivers], sections)


def _card(driver: str, cells: pd.DataFrame, labels: pd.DataFrame) -> Card:
    decided = cells[cells.p_collision.notna()]
    if decided.empty:
        return Card(driver, "No run was feasible and decided", "doubt")
    worst = decided.loc[decided.p_collision.idxmax()]
    if not worst.p_collision:
        bound = text.percent(decided.p_collision_high.max())
        return Card(
            driver, "No collision", "plain", [f"The 95% bound is {bound} or less in each cell."]
        )
    detail = (
        f"The worst is {text.described(labels, worst.cell)}: {text.percent(worst.p_collision)}, "
        f"with an interval of {text.percent(worst.p_collision_low)} to "
        f"{text.percent(worst.p_collision_high)}."
    )
    answer = f"Collides in {(decided.p_collision > 0).sum():,} of {len(decided):,} cells"
    return Card(driver, answer, "plain", [detail])


def _probabilities(results: StudyResults, event: str, what: str) -> Table:
    headers, *rows = text.probability_table(results, text.worst_cells(results, _MOST_CELLS), event)
    caption = f"The probability of {what}, with its 95% interval."
    if len(rows) < results.cells.cell.nunique():
        caption += f" These are the worst {len(rows)} cells; cells.csv has all."
    return Table(f"cells-{event}", caption, headers, rows, results.cells, text_columns=0)


def _events(events: pd.DataFrame) -> Table:
    headers, *rows = text.event_table(events.head(_MOST_CELLS))
    return Table("events", "What the real followers did.", headers, rows, events, text_columns=2)


def _worst_runs(results: StudyResults) -> Section:
    def worst(runs: pd.DataFrame) -> pd.DataFrame:
        order = ["collision", "impact_speed_mps", "least_ttc_s", "least_gap_m", "run_id"]
        ranked = runs.sort_values(order, ascending=[False, False, True, True, True])
        ranked = ranked.drop_duplicates(["driver", "cell", *_RUN_COLUMNS])  # of a fixed driver
        return ranked.groupby("driver", sort=False).head(_WORST_RUNS)

    places = {name: place for place, name in enumerate(results.cells.driver.unique())}
    columns = ["run_id", "driver", "cell", "onset_regime", "collision", *_RUN_COLUMNS]
    screened = ["feasible", "leader_collision", "collision_time_s"]
    parts = folder.parquet_parts(results.folder / folder.RUNS, columns + screened)
    decided = (part[part.feasible & ~is_undecided(part)][columns] for part in parts)
    runs = worst(pd.concat(map(worst, decided)))
    runs = runs.sort_values("driver", key=lambda names: names.map(places), kind="stable")
    rows = [
        [run.driver, str(run.run_id), str(run.cell), str(run.onset_regime or "-")]
        + [number_text(run[name], ".2f") for name in _RUN_COLUMNS]
        for _, run in runs.iterrows()
    ]
    headers = ["driver", "run", "cell", "regime at\nthe onset", *_RUN_COLUMNS.values()]
    caption = (
        "Each driver's hardest impacts, or else closest calls. fhmm-idm rerun repeats any run."
    )
    pictures = [
        Picture(
            f"run-{run.run_id}",
            f"The worst run of {run.driver}.",
            partial(study_run, results, run.run_id),
        )
        for run in runs.drop_duplicates("driver").head(_DRAWN_RUNS).itertuples()
    ]
    return Section("The worst runs", [Table("worst-runs", caption, headers, rows, runs), *pictures])
