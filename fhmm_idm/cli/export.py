"""fhmm-idm export"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import ModelArgument
from fhmm_idm.cli.terminal import say

_NAME = "The distribution's id. DEFAULT_VEHTYPE applies it to vehicles that name no type."


def export(
    model: ModelArgument,
    output: Annotated[Path, Option("--output", "-o", help="The file to write (.add.xml).")],
    name: Annotated[str, Option(help=_NAME)] = "fhmm_idm",
) -> None:
    """Write the best single IDM as a SUMO vType distribution, for use without the plugin."""
    fhmm_idm.export_vtypes(model, output, name=name)
    say(f'Wrote {output}, with the type "{name}". List it with your other additional files.')
