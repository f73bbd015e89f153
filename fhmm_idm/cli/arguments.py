"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelArgument = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A model file, or a bundled one, such as default, acc-short or acc-long.",
    ),
]
DataArgument = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Trajectory files, or folders of them.")
]
SeedOption = Annotated[int, typer.Option(help="The same seed gives the same result.")]
PresetOption = Annotated[
    str | None,
    typer.Option(
        help="trajectory, persistent, drive, paper or paper-fixed.", show_default="trajectory"
    ),
]
StepOption = Annotated[float, typer.Option(help="The model's time step in seconds.")]
RunsOption = Annotated[int, typer.Option(help="Simulated followers for each episode.")]
ReactionTimeOption = Annotated[
    float, typer.Option(help="Seconds by which drivers see their leader late.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
WorkersOption = Annotated[
    int | None, typer.Option(help="Threads to use.", show_default="one a core")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the cluster of this Dask scheduler.")
]
