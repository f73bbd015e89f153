"""fhmm-idm label"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import DataArgument, ModelArgument
from fhmm_idm.cli.terminal import say

_METHODS = "smooth (given the whole episode), filter (given the past) or path (the most likely)."


def label(
    model: ModelArgument,
    data: DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to write.")],
    method: Annotated[str, Option(help=_METHODS)] = "smooth",
) -> None:
    """Give every recorded step its regime and scenario, with their probabilities."""
    from fhmm_core.data.loading import input_files
    from fhmm_core.support.text_tables import require_csv_output, write_csv

    require_csv_output(output, [model, *input_files(data)])
    labels = fhmm_idm.label(model, data, method=method)
    write_csv(labels.round(8), output)
    say(f"Wrote {len(labels):,} model-labelled rows to {output}.")
