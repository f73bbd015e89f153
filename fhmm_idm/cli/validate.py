"""fhmm-idm validate"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli import arguments
from fhmm_idm.cli.terminal import print_json, print_table, progress_display
from fhmm_idm.report.model_text import VALIDATION_LEGEND, best_rival, number_text, validation_table
from fhmm_idm.report.regime_text import doubts, is_measured, regime_table

_TRAINING = "Data to fit the baselines on; repeat it for more files."


def validate(
    model: arguments.ModelArgument,
    data: arguments.DataArgument,
    training: Annotated[
        list[Path] | None, Option(help=_TRAINING, show_default="each half of DATA in turn")
    ] = None,
    runs: arguments.RunsOption = 40,
    seed: arguments.SeedOption = 0,
    workers: arguments.WorkersOption = None,
    json: arguments.JsonOption = False,
) -> None:
    """Score a model on episodes that it has not seen, beside baselines, and test its regimes."""
    from fhmm_core.diagnostics.summary import table_records

    with progress_display() as progress:
        table = fhmm_idm.validate(
            model, data, training=training, runs=runs, seed=seed, workers=workers, progress=progress
        )
    if json:
        print_json(table_records(table))
        return
    headers, *rows = validation_table(table)
    print_table("Means over episodes", headers, rows)
    print(VALIDATION_LEGEND)
    if table.gap_crps_m.count() > 1:
        rival, lead_m, error_m = best_rival(table)
        print(
            f"The model's gap CRPS is {abs(lead_m):.2f} m {'below' if lead_m >= 0 else 'above'} "
            f"that of the best baseline, {rival} (standard error {number_text(error_m, '.2f')} m)."
        )
    if is_measured(own := table.iloc[0]):
        headers, *rows = regime_table(own)
        print_table("\nAre the regimes real?", headers, rows)
        print(" ".join(doubts(own)) or "They pass every check that could be made.")
