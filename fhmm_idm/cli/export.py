"""fhmm-idm export"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import ModelArgument
from fhmm_idm.cli.terminal import progress_display, say

_NAME = "The distribution's id. DEFAULT_VEHTYPE applies it to vehicles that name no type."


def export(
    model: ModelArgument,
    output: Annotated[Path, Option("--output", "-o", help="The file to write (.add.xml).")],
    name: Annotated[str, Option(help=_NAME)] = "fhmm_idm",
    speed_limit: Annotated[
        float | None,
        Option(
            metavar="KMH",
            help="The limit in km/h of the roads that matter most.",
            show_default="50",
        ),
    ] = None,
) -> None:
    """Write the drivers as fixed SUMO vehicle types, for use without the plugin."""
    with progress_display() as progress:
        fhmm_idm.export_vtypes(
            model, output, name=name, speed_limit_kmh=speed_limit, progress=progress
        )
    say(f'Wrote {output}, with the type "{name}". List it with your other additional files.')
