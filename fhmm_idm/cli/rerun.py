"""fhmm-idm rerun"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_core.errors import InputError
from fhmm_idm.cli.controllers import ControllerOption, load_controllers
from fhmm_idm.cli.terminal import say

_PICTURES = (".png", ".pdf", ".svg")


def rerun(
    folder: Annotated[Path, Argument(metavar="DIR", help="A study's folder.")],
    run_id: Annotated[int, Argument(metavar="RUN_ID", help="From its runs.parquet.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The trajectories to write (CSV).")
    ] = None,
    plot: Annotated[Path | None, Option(help="The picture to write: PNG, PDF or SVG.")] = None,
    gui: Annotated[bool, Option("--gui", help="Watch it in sumo-gui.")] = False,
    controller: ControllerOption = None,
) -> None:
    """Drive one run of a study again, and print its parameters and measures."""
    from fhmm_core.data.text_tables import write_csv
    from fhmm_core.files import atomic_path, require_writable
    from fhmm_scenarios.folder import FILES

    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"End the plot's name in one of {', '.join(_PICTURES)}.")
    results = fhmm_idm.load_study(folder)
    for path in filter(None, (output, plot)):
        require_writable(path, [folder / name for name in FILES])
    trajectories = results.rerun(run_id, controllers=load_controllers(controller), gui=gui)
    row = results.run(run_id)
    for name, value in row.dropna().items():
        print(f"{name:<20}{format(value, '.4g') if isinstance(value, float) else value}")
    if output:
        write_csv(trajectories.round(6), output)
        say(f"Wrote {output}.")
    if plot:
        from fhmm_idm.report.study_run import run_figure

        with atomic_path(plot) as temporary:
            run_figure(trajectories, row).savefig(temporary)
        say(f"Wrote {plot}.")
