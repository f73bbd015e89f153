"""The parts of a study's report that span its cells: pooled results, severity and failures."""

from functools import partial

from fhmm_idm.report import pooled_text, study_text
from fhmm_idm.report.drawing import outcomes
from fhmm_idm.report.model_text import number_text
from fhmm_idm.report.page import Card, Picture, Section, Table, stacked
from fhmm_idm.report.study_sample import MOST_RUNS, decided_runs, has_severity, varying_parameters
from fhmm_scenarios.results import StudyResults
from fhmm_scenarios.sensitivity import influences

_MOST_CARDS, _MOST_ROWS, _MOST_SEVERE_CELLS = 5, 300, 12
_SEVERITY = {
    "mean_impact_speed_mps": "impact\nm/s",
    "mean_delta_v_mps": "delta-v m/s,\nfollower",
    "mean_other_delta_v_mps": "delta-v m/s,\nstruck car",
    "mean_injury_risk": "injury risk,\nfollower",
    "mean_other_injury_risk": "injury risk,\nstruck car",
}


def pooled_cards(results: StudyResults) -> list[Card]:
    table, helped, cards = results.pooled, results.assistance, []
    assert table is not None
    alone = table if helped is None else table[: len(table) // 2]
    if helped is not None:
        answer, *details = pooled_text.benefit_verdict(results)
        if not helped.interventions.any():
            answer, *details = study_text.assistance_verdict(helped)
        doubtful = helped.caused.any() or not helped.avoided.any()
        question = f"What does {results.settings['assistant']} save, over these cases?"
        cards.append(Card(question, answer[:-1], "doubt" if doubtful else "plain", details))
    for name, (row, one) in list(zip(pooled_text.row_names(alone), alone.iterrows(), strict=True))[
        :_MOST_CARDS
    ]:
        if one.runs == one.undecided:
            cards.append(Card(name, "No run was feasible and decided", "doubt"))
            continue
        share, low, high = (
            pooled_text.percent(one[f"p_collision{end}"]) for end in ("", "_low", "_high")
        )
        details = [f"The 95% interval is {low} to {high}."]
        if helped is not None:
            assisted = pooled_text.estimate_text(table.loc[row + len(alone)], "p_collision")
            details.append(f"With {results.settings['assistant']} it is {assisted}.")
        cards.append(Card(name, f"Pooled probability of a collision {share}", "plain", details))
    return cards


def pooled(results: StudyResults) -> list[Section]:
    if (table := results.pooled) is None:
        return []
    caption = (
        f"These are weighted over {pooled_text.sample_text(table)}. The 95% intervals allow for "
        "that sample, so more runs of the same cases hardly narrow them. A risk of injury is the "
        "mean over all runs, with or without a collision."
    )
    headers, *rows = pooled_text.outcome_table(table.head(_MOST_ROWS))
    draw = partial(outcomes.pooled_outcomes, results)
    parts: list[Picture | Table] = [
        Picture("pooled-outcomes", "Each driver over all the cases, with 95% intervals.", draw),
        Table("pooled", caption, headers, stacked(rows), table),
    ]
    sections = [Section("Over all the cases", parts)]
    if results.assistance is not None:
        caption = (
            "The spread between the rows is how much rests on the baseline driver. A mitigated "
            "collision still happens, but more slowly. Delta-v and injuries are summed over all "
            "runs, so they count avoidance, mitigation and new collisions together. Needless "
            "interventions are a share of the runs that had no near miss without the assistant."
        )
        headers, *rows = pooled_text.benefit_table(results)
        benefits = Table(
            "benefits", caption, headers, stacked(rows[:_MOST_ROWS]), pooled_text.benefits(results)
        )
        sections.append(Section("What the assistant saves, over each baseline", [benefits]))
    return sections


def severity(results: StudyResults) -> list[Section]:
    cells = results.cells
    if not has_severity(results) or not cells.collisions.any():
        return []
    caption = f"Each line starts at the probability of a collision.{_basis(results)}"
    draw = partial(outcomes.severity_distributions, results)
    parts: list[Picture | Table] = [Picture("severity", caption, draw)]
    if results.pooled is None:
        shown = cells.cell.isin(study_text.worst_cells(results, _MOST_SEVERE_CELLS))
        labels, worst = study_text.cell_labels(results), cells[shown & (cells.collisions > 0)]
        rows = [
            [row.driver, str(row.cell), *labels.loc[row.cell]]
            + [
                f"{row[n]:.1f}" if n.endswith("mps") else pooled_text.percent(row[n])
                for n in _SEVERITY
            ]
            for _, row in worst.iterrows()
        ]
        caption = (
            "In the cells with most collisions. Speeds are means over the collisions, and risks "
            "over all runs; cells.csv has every cell."
        )
        parts.append(
            Table(
                "severity", caption, ["driver", "cell", *labels, *_SEVERITY.values()], rows, worst
            )
        )
    return [Section("How hard the collisions are", parts)]


def failures(results: StudyResults) -> list[Section]:
    if not (varying := varying_parameters(results)) or (runs := decided_runs(results)).empty:
        return []
    caption = (
        "Each point holds up to a tenth of the runs, at their median value, with a 95% band. The "
        f"other parameters vary freely.{_basis(results)}"
    )
    draw = partial(outcomes.outcome_by_parameter, results)
    parts: list[Picture | Table] = [Picture("outcome-by-parameter", caption, draw)]
    if len(varying) > 1:
        caption = (
            "These two parameters decide most together. With 100 points or more, a line shows "
            "where half of the runs collide, or the share in a panel's title. Colours mix where "
            "the other parameters, or chance, decide too."
        )
        parts.insert(0, Picture("safe-boundary", caption, partial(outcomes.safe_boundary, results)))
        table = influences(runs, varying)
        table = (
            table.loc[:, table.any()].rename_axis("parameter").reset_index(allow_duplicates=True)
        )
        rows = [
            [name, *(number_text(x, ".0%") for x in shares)] for name, *shares in table.to_numpy()
        ]
        caption = "The share of the variance in collisions that each parameter explains by itself."
        headers = [header.replace(" + ", "\n+ ") for header in table]
        parts += [Table("influence", caption, headers, rows, table)] * (len(headers) > 1)
    return [Section("Where it fails", parts)]


def _basis(results: StudyResults) -> str:
    definition, words = results._definition, ""
    if definition.cases[0].axes or (results.cells.cell.nunique() > 1 and not definition.is_sample):
        words += " All points of the grid count alike."
    if len(results.cells) * definition.settings.runs > MOST_RUNS + len(results.cells):
        words += f" It rests on about {MOST_RUNS:,} runs, the first of each cell."
    return words
