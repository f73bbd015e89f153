"""fhmm-idm validate"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import (
    DataArgument,
    JsonOption,
    ModelArgument,
    RunsOption,
    SeedOption,
    WorkersOption,
)
from fhmm_idm.cli.terminal import print_json, print_table, progress_display
from fhmm_idm.report.model_text import VALIDATION_COLUMNS, figure

_TRAINING = "Data to fit the baselines on; repeat it for more files."


def validate(
    model: ModelArgument,
    data: DataArgument,
    training: Annotated[
        list[Path] | None, Option(help=_TRAINING, show_default="each half of DATA in turn")
    ] = None,
    runs: RunsOption = 40,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    json: JsonOption = False,
) -> None:
    """Score a model on episodes that it has not seen, beside plain IDMs."""
    from fhmm_core.summary import table_records

    with progress_display() as progress:
        table = fhmm_idm.validate(
            model, data, training=training, runs=runs, seed=seed, workers=workers, progress=progress
        )
    if json:
        print_json(table_records(table))
        return
    rows = (
        [name, *(figure(row[column], style) for column, (_, style) in VALIDATION_COLUMNS.items())]
        for name, row in table.iterrows()
    )
    print_table(
        "Means over episodes", ["", *(header for header, _ in VALIDATION_COLUMNS.values())], rows
    )
    print("Better is a higher log score, a lower error, a band that covers 90% and a ratio of 1.")
    if len(table) > 1:
        rival = table.gap_crps_m.iloc[1:].idxmin()
        lead_m = table.gap_crps_m[rival] - table.gap_crps_m.iloc[0]
        print(
            f"The model's gap CRPS is {abs(lead_m):.2f} m {'below' if lead_m >= 0 else 'above'} "
            f"that of the best baseline, {rival} (standard error "
            f"{figure(table.gap_crps_difference_se_m[rival], '.2f')} m)."
        )
