"""The report on a safety study."""

import math
import shlex
from functools import partial
from typing import Any

import pandas as pd

from fhmm_idm.report import outcome_sections, pooled_text, study_text as text
from fhmm_idm.report.drawing import risk
from fhmm_idm.report.drawing.study_run import study_run
from fhmm_idm.report.model_text import counted, number_text
from fhmm_idm.report.page import Card, Chapter, Picture, Section, Table, stacked
from fhmm_scenarios import folder
from fhmm_scenarios.definition.study_file import Definition
from fhmm_scenarios.definition.values import Distribution
from fhmm_scenarios.engines.trace import Kind
from fhmm_scenarios.estimates import is_undecided
from fhmm_scenarios.results import StudyResults

_MOST_CELLS, _MOST_CARDS, _WORST_RUNS, _DRAWN_RUNS = 300, 6, 3, 3
_MOST_CASES = 8
_RUN_COLUMNS = {
    "impact_speed_mps": "impact\nm/s",
    "least_gap_m": "least\ngap m",
    "least_ttc_s": "least\nTTC s",
    "reaction_time_s": "reaction\ns",
}


def study_chapter(title: str, results: StudyResults) -> Chapter:
    settings, definition, listed = (
        results.settings,
        results._definition,
        pooled_text.lists_cells(results),
    )
    runs = counted(settings["runs"], f"{'weighted ' * settings['rare_events']}run")
    size = counted(count := results.cells.cell.nunique(), "cell")
    if definition.is_sample and count == len(definition.cases):
        size = counted(count, "case")
    subtitle = f"{settings['scenario']}: {size}, with {runs} of each driver in each."
    sections = [Section("Assumptions", [[*results.assumptions, *text.remarks(results)]])]
    sections += outcome_sections.pooled(results)
    sections += _by_cell(results) if listed else []
    sections += outcome_sections.severity(results) + outcome_sections.failures(results)
    if results.events is not None:
        sections.append(Section("The recorded events", [_events(results.events)]))
    sections.append(_worst_runs(results, definition))
    sections.append(Section("What was studied", [_setting(results), _parameters(definition)]))
    cards = _cards(results) if results.pooled is None else outcome_sections.pooled_cards(results)
    if results._corrections:
        cards.insert(
            0, Card("Do these figures still hold?", "Perhaps not", "doubt", results._corrections)
        )
    return Chapter(title, subtitle, cards, sections)


def _by_cell(results: StudyResults) -> list[Section]:
    labels, sections = text.cell_labels(results), []
    compared: list[Picture | Table] = [
        Picture(
            "drivers-compared",
            "All drivers meet the same random numbers. The intervals hold sampling error only.",
            partial(risk.drivers_compared, results),
        ),
        _probabilities(results, "collision", "a collision"),
    ]
    if "p_growth" in results.cells:
        compared.append(
            _probabilities(results, "growth", "a pulse that grows, or ends in a collision")
        )
    if len(labels) > 1 and not results._definition.is_sample:
        caption = "0 means that no run collided, not that none could; grey was not run."
        maps = Picture("collision-maps", caption, partial(risk.collision_maps, results))
        sections.append(Section("Collision maps", [maps]))
    sections.append(Section("Drivers side by side", compared))
    if "glance_s" in labels:
        caption = "The glance begins at the onset. Strong looming can end it early."
        picture = Picture("risk-by-glance", caption, partial(risk.risk_by_glance, results))
        sections.append(Section("By the length of a glance", [picture]))
    if results.assistance is not None:
        sections.append(
            Section("What the assistant changed", [_assistance(results, results.assistance)])
        )
    if text.most_open_cell(results) is not None:
        caption = "This is the cell whose probability is nearest a half; regimes.csv has all."
        picture = Picture("risk-by-regime", caption, partial(risk.risk_by_regime, results))
        sections.append(Section("By regime", [picture]))
    return sections


def _cards(results: StudyResults) -> list[Card]:
    labels, drivers = text.cell_labels(results), results.cells.groupby("driver", sort=False)
    cards = [_card(str(name), own, labels) for name, own in list(drivers)[:_MOST_CARDS]]
    if (helped := results.assistance) is not None:
        answer, *details = text.assistance_verdict(helped)
        doubtful = helped.caused.any() or not helped.interventions.any()
        question = f"What did {results.settings['assistant']} change, over all drivers and cells?"
        cards.insert(0, Card(question, answer[:-1], "doubt" if doubtful else "plain", details))
    return cards


def _card(driver: str, cells: pd.DataFrame, labels: pd.DataFrame) -> Card:
    decided = cells[cells.p_collision.notna()]
    if decided.empty:
        return Card(driver, "No run was feasible and decided", "doubt")
    severity = ["p_collision", "mean_impact_speed_mps"]
    worst = decided.sort_values(severity, ascending=False, kind="stable").iloc[0]
    if not worst.p_collision:
        bound = f"The 95% bound is {text.share_text(decided.p_collision_high.max())} or less."
        return Card(driver, "No collision", "plain", [bound])
    several = len(cells) > 1
    if certain := (decided.p_collision == 1).sum():
        answer = "Every run collides" + f" in {counted(certain, 'cell')}" * several
        interval = (
            f"{text.probability_text(worst)}, and the mean impact speed is "
            f"{worst.mean_impact_speed_mps:.1f} m/s"
        )
    else:
        share, low, high = (
            text.share_text(worst[f"p_collision{end}"]) for end in ("", "_low", "_high")
        )
        answer = f"Collision probability {'up to ' * several}{share}"
        interval = low if low.startswith(">") else f"{low} to {high}"
    details = []
    if several:
        details.append(
            f"It has collisions in {(decided.p_collision > 0).sum():,} of "
            f"{counted(len(decided), 'cell')}. The worst is {text.described(labels, worst.cell)}."
        )
    details.append(f"The 95% interval is {interval}.")
    return Card(driver, answer, "plain", details)


def _setting(results: StudyResults) -> str:
    settings = results.settings
    sooner = " or until end_s" * (settings["scenario"] == "scripted")
    return (
        f"Each run has {counted(settings['followers'], 'follower')}, and lasts for "
        f"{settings['duration_s']:g} s after the onset{sooner}. It ran in steps of "
        f"{settings['step_s']:g} s, on the {results.engine} engine with the seed "
        f"{settings['seed']}. The model is kept in the study's folder, as {folder.MODEL}."
    )


def _parameters(definition: Definition) -> Table:
    def worded(value: Any) -> str:
        if isinstance(value, Distribution):
            return str(value)
        known = [f"{each:g}" for each in value if not math.isnan(each)]
        return ", ".join(known if len(known) <= 8 else [*known[:3], "...", known[-1]]) or "-"

    cases = definition.cases[:_MOST_CASES]
    values = pd.DataFrame([{key: worded(v) for key, v in case.values.items()} for case in cases]).T
    values.columns = (
        [f"case {case.name}" for case in cases] if definition.settings.cases else ["values"]
    )
    values = values[values.ne("-").any(axis=1)].rename_axis("parameter").reset_index()
    caption = "Lists multiply into cells, and a distribution is drawn for each run."
    if len(cases) < len(definition.cases):
        caption += f" These are the first of {len(definition.cases):,} cases; cells.csv has all."
    return Table(
        "parameters", caption, list(values), values.to_numpy().tolist(), values, len(cases) + 1
    )


def _probabilities(results: StudyResults, event: str, what: str) -> Table:
    headers, *rows = text.probability_table(results, text.worst_cells(results, _MOST_CELLS), event)
    caption = f"The probability of {what}, with its 95% interval, in {counted(len(rows), 'cell')}."
    if len(rows) < results.cells.cell.nunique():
        caption += " These are the worst; cells.csv has all."
    return Table(f"cells-{event}", caption, headers, stacked(rows), results.cells, text_columns=0)


def _assistance(results: StudyResults, table: pd.DataFrame) -> Table:
    headers, *rows = text.assistance_table(results, text.worst_cells(results, _MOST_CELLS))
    caption = (
        "These are the same runs with and without it, with 95% intervals. A safe run had neither a "
        "collision nor a near miss without it, so an intervention there is needless. A dash means "
        "that there was no run to take a share of."
    )
    return Table("assistance", caption, headers, stacked(rows), table)


def _events(events: pd.DataFrame) -> Table:
    headers, *rows = text.event_table(events.head(_MOST_CELLS))
    return Table("events", "What the real followers did.", headers, rows, events, text_columns=2)


def _worst_runs(results: StudyResults, definition: Definition) -> Section:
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
    runs["reaction_time_s"] = runs.reaction_time_s.where(runs.reaction_time_s > 0)
    place = "cell"
    if definition.is_sample:
        names = results.cells.groupby("cell").case.first()
        runs[place := "case"] = runs.cell.map(names)
    rows = [
        [run.driver, str(run.run_id), str(run[place]), str(run.onset_regime or "-")]
        + [number_text(run[name], ".2f") for name in _RUN_COLUMNS]
        for _, run in runs.iterrows()
    ]
    headers = ["driver", "run", place, "regime at\nthe onset", *_RUN_COLUMNS.values()]
    caption = (
        "Each driver's hardest impacts, or else closest calls. fhmm-idm rerun repeats any run."
    )
    parts_shown: list[str | Picture | Table] = [Table("worst-runs", caption, headers, rows, runs)]
    own_code = {
        choice.name
        for choice in definition.drivers
        if choice.kind == Kind.CONTROLLER or choice.assisted
    }
    for run in runs.drop_duplicates("driver").head(_DRAWN_RUNS).itertuples():
        caption = f"The worst run of {run.driver}."
        if definition.settings.leader or run.driver in own_code:
            parts_shown.append(
                f"{caption[:-1]} needs your controller. To see it, add your --controller to this: "
                f"fhmm-idm rerun {shlex.quote(results.folder.name)} {run.run_id} --plot run.png"
            )
        else:
            draw = partial(study_run, results, run.run_id)
            parts_shown.append(Picture(f"run-{run.run_id}", caption, draw))
    return Section("The worst runs", parts_shown)
