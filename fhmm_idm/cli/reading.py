"""The options of every command that reads DATA."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.support.errors import InputError

PANEL = "Reading recordings"
Option = partial(typer.Option, rich_help_panel=PANEL)
_COLUMN = "The header or number of a quantity's column, as in speed=v or speed_kmh=3; repeat it."
_LAYOUT = "A layout file that describes the table; `convert --save-layout` writes one."
_POSITIONS = "Where on a vehicle its position lies."
_LANE_WIDTH = "When pairing along paths, a leader is within half of this width."
_LENGTH = "The length in metres of vehicles whose length the table lacks."
_SMOOTH = "Smooth by a Gaussian average with this standard deviation in seconds."


def _options(
    layout: Annotated[Path | None, Option(metavar="FILE", help=_LAYOUT)] = None,
    column: Annotated[list[str] | None, Option(metavar="NAME=SOURCE", help=_COLUMN)] = None,
    units: Annotated[
        str | None, Option(metavar="m|ft", help="The unit of lengths whose header states none.")
    ] = None,
    vehicle_length: Annotated[float | None, Option(metavar="M", help=_LENGTH)] = None,
    positions: Annotated[
        str | None, Option(metavar="front|centre|rear", help=_POSITIONS, show_default="front")
    ] = None,
    lane_width: Annotated[
        float | None, Option(metavar="M", help=_LANE_WIDTH, show_default="3.2")
    ] = None,
    rate: Annotated[
        float | None,
        Option(metavar="HZ", help="Frames a second, or rows a second if there is no time."),
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The code page of text that is not Unicode.")
    ] = None,
    no_checks: Annotated[
        bool, Option("--no-checks", help="Take signs, units and gaps as they are written.")
    ] = False,
    min_duration: Annotated[
        float | None,
        Option(metavar="S", help="Drop episodes that last fewer seconds.", show_default="3"),
    ] = None,
    max_headway: Annotated[
        float | None, Option(metavar="S", help="Drop gaps over 12 m plus so many seconds.")
    ] = None,
    classes: Annotated[
        str | None, Option(metavar="NAME,...", help="Keep these kinds of follower, such as car.")
    ] = None,
    include_automated: Annotated[
        bool, Option("--include-automated", help="Keep automated followers too.")
    ] = False,
    smooth: Annotated[
        float | None, Option(metavar="S", help=_SMOOTH, show_default="0.3 if noisy")
    ] = None,
    bridge: Annotated[
        float, Option(metavar="S", help="Interpolate holes of up to so many seconds.")
    ] = 0.0,
) -> ReadingOptions:
    for given in column or []:
        if "=" not in given:
            raise InputError(f"--column takes NAME=SOURCE, as in speed=v, not {given!r}.")
    options = ReadingOptions(
        columns=dict(given.split("=", 1) for given in column or []),
        units=units,
        vehicle_length_m=vehicle_length,
        rate_hz=rate,
        encoding=encoding,
        checks=not no_checks,
        min_duration_s=min_duration,
        max_headway_s=max_headway,
        classes=classes.split(",") if classes else (),
        include_automated=include_automated,
        smoothing_s=smooth,
        bridge_s=bridge,
        positions=positions,
        lane_width_m=lane_width,
    )
    if layout is None:
        return options
    from fhmm_core.data.formats.layout_file import with_layout_file

    return with_layout_file(options, layout)


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes `data` these options. It receives `Recordings` that hold them."""
    own, added = inspect.signature(command), inspect.signature(_options).parameters
    if "data" not in own.parameters:
        return command

    @wraps(command)
    def run(**arguments: Any) -> None:
        from fhmm_core.data.reading import Recordings

        options = _options(**{name: arguments.pop(name) for name in added})
        for name in ("data", "training"):
            if arguments.get(name):
                arguments[name] = Recordings(arguments[name], options)
        command(**arguments)

    run.__signature__ = own.replace(parameters=[*own.parameters.values(), *added.values()])  # type: ignore[attr-defined]
    run.__annotations__ = _options.__annotations__ | command.__annotations__
    return run
