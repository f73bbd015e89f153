"""fhmm-idm report"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_idm.cli.arguments import SeedOption
from fhmm_idm.cli.terminal import progress_display, say

_SUBJECT = "A model file, default, or the folder of a simulation or a study."
_DATA = "Recordings to label and drive, ideally not those of the fit."
_PAGE = Path("report.html")


def report(
    subject: Annotated[str, Argument(metavar="MODEL", help=_SUBJECT)],
    data: Annotated[list[Path] | None, Argument(metavar="[DATA...]", help=_DATA)] = None,
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = _PAGE,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each figure and table here.")
    ] = None,
    figure_format: Annotated[str, Option(help="Save them as pdf, svg or png.")] = "pdf",
    seed: SeedOption = 0,
) -> None:
    """Write one HTML page on a model, a simulation or a study. It opens offline."""
    with progress_display() as progress:
        fhmm_idm.write_report(
            subject,
            data or None,
            output,
            figures=figures,
            figure_format=figure_format,
            seed=seed,
            progress=progress,
        )
    say(f"Wrote {output}{f', and its figures and tables to {figures}' if figures else ''}.")
