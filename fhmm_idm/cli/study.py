"""fhmm-idm study"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_idm.cli.arguments import ModelArgument, SchedulerOption
from fhmm_idm.cli.controllers import ControllerOption, load_controllers
from fhmm_idm.cli.terminal import progress_display, resumable, say

_STUDY = "A TOML or .xosc file, or lead-braking, glance, cut-in, cut-out, ccr, platoon or recorded."
_OWN = "the study's"


def study(
    model: ModelArgument,
    study: Annotated[str, Argument(metavar="STUDY", help=_STUDY)],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    engine: Annotated[str, Option(help="What moves the cars: native or sumo.")] = "native",
    runs: Annotated[
        int | None, Option(help="The runs of each driver in each cell.", show_default=_OWN)
    ] = None,
    seed: Annotated[
        int | None, Option(help="The seed of all random numbers.", show_default=_OWN)
    ] = None,
    drivers: Annotated[
        str | None, Option(metavar="NAME,...", help="The followers to compare.", show_default=_OWN)
    ] = None,
    leader: Annotated[
        str | None, Option(metavar="NAME", help="A controller to drive ahead of them.")
    ] = None,
    assistant: Annotated[
        str | None,
        Option(metavar="NAME", help="A controller that acts over each driver, in paired runs."),
    ] = None,
    controller: ControllerOption = None,
    data: Annotated[
        list[Path] | None, Option(help="Recordings, for a recorded study. It can be repeated.")
    ] = None,
    workers: Annotated[int | None, Option(help="Cores to use.", show_default="one a core")] = None,
    scheduler: SchedulerOption = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the study that the folder holds.")
    ] = False,
) -> None:
    """Replay a safety scenario many times. Repeat the command to go on after an interruption."""
    from fhmm_idm.cli.study_tables import print_study

    with resumable(overwrite), progress_display() as progress:
        results = fhmm_idm.study(
            model,
            study,
            output,
            engine=engine,
            runs=runs,
            seed=seed,
            drivers=None if drivers is None else [name.strip() for name in drivers.split(",")],
            leader=leader,
            assistant=assistant,
            controllers=load_controllers(controller),
            data=data or None,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    print_study(results)
    tables = ", ".join(sorted(path.name for path in output.glob("*.csv")))
    say(f"The results are in {output}: {tables} and runs.parquet.")
