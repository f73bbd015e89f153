"""A study's results in the terminal."""

from fhmm_idm.cli.terminal import print_table
from fhmm_idm.report import pooled_text, study_text as text
from fhmm_scenarios.results import StudyResults

_MOST_CELLS, _MOST_CHARACTERS = 40, 120


def print_study(results: StudyResults) -> None:
    if pooled_text.lists_cells(results):
        _print_cells(results)
    if (table := results.pooled) is not None:
        headers, *rows = pooled_text.outcome_table(table)
        title = f"Pooled over {pooled_text.sample_text(table)}, with 95% intervals"
        _print_estimates(title, headers, rows)
        if results.assistance is not None:
            headers, *rows = pooled_text.benefit_table(results)
            title = f"What {results.settings['assistant']} saves over each baseline driver"
            _print_estimates(title, headers, rows)
            print(*pooled_text.benefit_verdict(results), sep="\n", end="\n\n")
    print("Assumptions")
    for line in [*results.assumptions, *text.remarks(results)]:
        print(f"- {line}")


def _print_cells(results: StudyResults) -> None:
    cells, settings, shown = results.cells, results.settings, text.worst_cells(results, _MOST_CELLS)
    if results.events is not None:
        headers, *rows = text.event_table(results.events.head(_MOST_CELLS))
        print_table("The events, and their real followers", headers, rows, text_columns=2)
    runs = f"{settings['runs']:,} {'weighted ' * settings['rare_events']}run"
    runs += "s" * (settings["runs"] > 1)
    titles = {
        "collision": f"Probability of a collision, with its 95% interval; {runs} a cell",
        "growth": "Probability that the last car slows more than the first, or that cars collide",
    }
    for event, title in titles.items():
        if f"p_{event}" in cells:
            headers, *rows = text.probability_table(results, shown, event)
            _print_estimates(title, headers, rows, text_columns=0)
    if results.assistance is not None:
        headers, *rows = text.assistance_table(results, shown)
        _print_estimates(f"What {settings['assistant']} changed, with 95% intervals", headers, rows)
        print(*text.assistance_verdict(results.assistance), sep="\n", end="\n\n")
    if (count := cells.cell.nunique()) > len(shown):
        print(f"These are the worst {len(shown)} of {count:,} cells.\n")
    _print_regimes(results)


def _print_estimates(
    title: str, headers: list[str], rows: list[list[str]], text_columns: int = 1
) -> None:
    """In a wide table, each interval goes under its estimate."""
    columns = zip(headers, *rows, strict=True)
    width = sum(2 + max(map(len, "\n".join(column).splitlines())) for column in columns)
    if width > _MOST_CHARACTERS:
        headers = [header.replace("_", "_\n") for header in headers]
        rows = [[cell.replace(" (", "\n(") for cell in row] for row in rows]
    print_table(title, headers, rows, text_columns)


def _print_regimes(results: StudyResults) -> None:
    if (split := text.most_open_cell(results)) is None:
        return
    rows = (
        [str(row.onset_regime), f"{row.share:.0%}"]
        + [text.probability_text(row, event) for event in ("collision", "near_miss")]
        for _, row in split.iterrows()
    )
    near_miss = text.near_miss_text(results)
    driver, cell = split.driver.iloc[0], split.cell.iloc[0]
    title = f"{driver} in cell {cell}, by regime at the onset; regimes.csv has every cell"
    print_table(title, ["regime", "share", "collision", near_miss], rows, text_columns=0)
