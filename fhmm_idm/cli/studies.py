"""The commands for safety studies: study, copy-study and rerun."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from typer import Argument, Option

import fhmm_idm
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path
from fhmm_idm.cli.arguments import ModelArgument, SchedulerOption
from fhmm_idm.cli.terminal import progress_display, resumable, say

ControllerOption = Annotated[
    list[str] | None,
    Option(metavar="NAME=FILE.py:FUNCTION", help="Your own controller, in a file or a module."),
]
_STUDY = (
    "A TOML or .xosc file, or lead-braking, glance, cut-in, cut-out, ccr, platoon, recorded or "
    "crashes."
)
_OWN = "the study's"


def load_controllers(given: list[str] | None) -> dict[str, Any]:
    controllers = {}
    for text in given or ():
        name, _, place = text.partition("=")
        source, _, function = place.rpartition(":")
        if not (name and source and function):
            raise InputError(f"--controller takes NAME=FILE.py:FUNCTION, not {text!r}.")
        if source.endswith(".py") and not Path(source).is_file():
            raise InputError(f"The controller's file {source} does not exist; check the path.")
        try:
            module = (
                _from_file(source) if source.endswith(".py") else importlib.import_module(source)
            )
        except Exception as error:
            raise InputError(f"Loading the controller {source} raised {error!r}.") from None
        if not hasattr(module, function):
            raise InputError(f"{source} defines no {function}.")
        controllers[name] = getattr(module, function)
    return controllers


def _from_file(source: str) -> ModuleType:
    """Its code is sent to the workers, which therefore need no copy of the file."""
    import cloudpickle

    path = Path(source).resolve()
    specification: Any = importlib.util.spec_from_file_location(f"_controller_{path.stem}", path)
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    sys.path.append(str(path.parent))
    specification.loader.exec_module(module)
    cloudpickle.register_pickle_by_value(module)
    return module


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
    cases: Annotated[
        Path | None, Option(help="A table with a row for each case: name, weight and parameters.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="PAGE.html", help="Also write the study's report.")
    ] = None,
    workers: Annotated[int | None, Option(help="Cores to use.", show_default="one a core")] = None,
    scheduler: SchedulerOption = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the study that the folder holds.")
    ] = False,
) -> None:
    """Replay a safety scenario many times. Repeat the command to go on after an interruption."""
    from fhmm_idm.cli.study_tables import print_study

    if report:
        from fhmm_idm.report.writing import require_page

        require_page(report, filter(None, [cases]))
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
            cases=cases,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    print_study(results)
    tables = ", ".join(sorted(path.name for path in output.glob("*.csv")))
    say(f"The results are in {output}: {tables} and runs.parquet.")
    if report:
        with progress_display() as progress:
            fhmm_idm.write_report(results, output=report, progress=progress)
        say(f"Wrote {report}.")


def copy_study(
    name: Annotated[
        str, Argument(metavar="NAME", help="A bundled study, such as cut-in, or FILE.xosc.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write.", show_default="NAME.toml")
    ] = None,
) -> None:
    """Write a bundled study or an OpenSCENARIO file as a study file, to edit it."""
    import tomli_w

    from fhmm_scenarios.definition.study_file import (
        find_study,
        is_openscenario,
        load_definition,
        read_study,
    )

    source = find_study(name)
    if (output := output or Path(f"{source.stem}.toml")).is_file():
        raise InputError(f"{output} exists; give the copy another name with -o.")
    content, notes = source.read_bytes(), []
    if is_openscenario(source):
        notes = load_definition(table := read_study(source)).settings.notes
        content = tomli_w.dumps(table).encode()
    with atomic_path(output) as temporary:
        temporary.write_bytes(content)
    say("\n".join([*notes, f"Wrote {output}."]))


def rerun(
    folder: Annotated[Path, Argument(metavar="DIR", help="A study's folder.")],
    run_id: Annotated[int, Argument(metavar="RUN_ID", help="The run's id, from runs.parquet.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The trajectories to write: CSV, or an .xosc file."),
    ] = None,
    plot: Annotated[
        Path | None, Option(help="The picture to write: PNG, PDF or SVG, or a GIF from above.")
    ] = None,
    gui: Annotated[bool, Option("--gui", help="Watch it in sumo-gui.")] = False,
    controller: ControllerOption = None,
) -> None:
    """Drive one run of a study again, and print its parameters and measures."""
    from fhmm_core.support.files import require_writable
    from fhmm_core.support.text_tables import require_csv_output, write_csv
    from fhmm_idm.report.drawing import from_above, study_run, style
    from fhmm_scenarios.definition.study_file import is_openscenario
    from fhmm_scenarios.folder import FILES
    from fhmm_scenarios.openscenario.exporting import write_openscenario

    if output:
        require_csv_output(output)
    animated = plot and style.picture_format(plot, (*style.FORMATS, "gif")) == "gif"
    results = fhmm_idm.load_study(folder)
    for path in filter(None, (output, plot)):
        require_writable(path, [folder / name for name in FILES])
    replay = results._replay(run_id, load_controllers(controller), gui)
    row = results.run(run_id)
    for name, value in row[row != ""].dropna().items():
        print(f"{name:<21} {format(value, '.4g') if isinstance(value, float) else value}")
    if output and is_openscenario(output):
        write_openscenario(replay, row, output)
        say(f"Wrote {output}, and its road {output.with_suffix('.xodr')}.")
    elif output:
        write_csv(replay.table.round(6), output)
        say(f"Wrote {output}.")
    if plot and animated:
        from_above.save_animation(replay, row, plot)
    elif plot:
        style.save_figure(study_run.run_figure(replay.table, row), plot)
    if plot:
        say(f"Wrote {plot}.")
