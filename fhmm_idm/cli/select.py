"""fhmm-idm select"""

import re
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_core.support.errors import InputError
from fhmm_idm.cli import arguments
from fhmm_idm.cli.terminal import print_json, print_table, progress_display
from fhmm_idm.report.model_text import number_text

CountsOption = Annotated[str, Option(help="Numbers to try, such as 3, 1-6 or 1,3,5.")]
_COLUMNS = {
    "log_likelihood": "log-\nlikelihood",
    "behind": "behind\nthe best",
    "behind_se": "standard\nerror",
    "log_score": "acceleration\nalone",
}


def select(
    data: arguments.DataArgument,
    regimes: CountsOption = "1-6",
    scenarios: CountsOption = "1-6",
    preset: arguments.PresetOption = None,
    step: arguments.StepOption = 0.2,
    seed: arguments.SeedOption = 0,
    workers: arguments.WorkersOption = None,
    scheduler: arguments.SchedulerOption = None,
    json: arguments.JsonOption = False,
) -> None:
    """Compare numbers of regimes and scenarios by their score on held-out episodes."""
    from fhmm_core.diagnostics.summary import table_records
    from fhmm_core.model.presets import DEFAULT_PRESET

    with progress_display() as progress:
        table = fhmm_idm.select(
            data,
            regimes=_counts("--regimes", regimes),
            scenarios=_counts("--scenarios", scenarios),
            preset=preset or DEFAULT_PRESET,
            step_s=step,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if json:
        print_json(table_records(table))
        return
    rows = (
        [*map(str, size), *(number_text(row[name], ".3f") for name in _COLUMNS), "*" * row.chosen]
        for size, row in table.iterrows()
    )
    headers = ["regimes", "scenarios", *_COLUMNS.values(), ""]
    print_table("Held-out log density a row; higher is better", headers, rows, text_columns=0)
    chosen = table.chosen.idxmax()
    print(
        "* The smallest within one standard error of the best: "
        f"--regimes {chosen[0]} --scenarios {chosen[1]}"
    )
    if chosen == table.index[-1] and len(table) > 1:
        print(
            "It is the largest that was tried. More states often go on describing real recordings "
            "better without driving better; `fhmm-idm validate` measures the driving."
        )


def _counts(option: str, text: str) -> list[int]:
    counts: list[int] = []
    for part in text.split(","):
        if not (ends := re.fullmatch(r" *(\d{1,3})(?: *- *(\d{1,3}))? *", part)) or int(
            ends[1]
        ) > int(ends[2] or 999):
            raise InputError(f"{option} takes numbers such as 3, 1-6 or 1,3,5, not {text!r}.")
        counts += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return counts
