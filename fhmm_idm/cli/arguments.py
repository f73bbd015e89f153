"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A model file.")]
DataArgument = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Episode tables (CSV), or folders of them.")
]
SeedOption = Annotated[int, typer.Option(help="The same seed gives the same result.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
WorkersOption = Annotated[
    int | None, typer.Option(help="Threads to use.", show_default="one a core")
]
