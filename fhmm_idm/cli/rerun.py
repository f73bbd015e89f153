"""fhmm-idm rerun"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_idm.cli.controllers import ControllerOption, load_controllers
from fhmm_idm.cli.terminal import say


def rerun(
    folder: Annotated[Path, Argument(metavar="DIR", help="A study's folder.")],
    run_id: Annotated[int, Argument(metavar="RUN_ID", help="The run's id, from runs.parquet.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The trajectories to write (CSV).")
    ] = None,
    plot: Annotated[Path | None, Option(help="The picture to write: PNG, PDF or SVG.")] = None,
    gui: Annotated[bool, Option("--gui", help="Watch it in sumo-gui.")] = False,
    controller: ControllerOption = None,
) -> None:
    """Drive one run of a study again, and print its parameters and measures."""
    from fhmm_core.support.files import require_writable
    from fhmm_core.support.text_tables import require_csv_output, write_csv
    from fhmm_idm.report.drawing import study_run, style
    from fhmm_scenarios.folder import FILES

    if output:
        require_csv_output(output)
    if plot:
        style.picture_format(plot)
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
        style.save_figure(study_run.run_figure(trajectories, row), plot)
        say(f"Wrote {plot}.")
