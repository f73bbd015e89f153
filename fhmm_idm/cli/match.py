"""fhmm-idm match"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.arguments import JsonOption, ModelArgument, SeedOption
from fhmm_idm.cli.terminal import print_json, progress_display, say
from fhmm_idm.report.model_text import match_text

_SATURATION_FLOW = "Cars an hour that leave one lane's queue at a green light."
_CAPACITY = "The most cars an hour that one motorway lane carries."
_LIMIT = "The limit in km/h where those flows were measured."


def match(
    model: ModelArgument,
    output: Annotated[Path, Option("--output", "-o", help="The model file to write.")],
    saturation_flow: Annotated[float | None, Option(metavar="VEH_H", help=_SATURATION_FLOW)] = None,
    capacity: Annotated[float | None, Option(metavar="VEH_H", help=_CAPACITY)] = None,
    speed_limit: Annotated[
        float | None,
        Option(metavar="KMH", help=_LIMIT, show_default="50 at the signal, 100 on the motorway"),
    ] = None,
    seed: SeedOption = 0,
    json: JsonOption = False,
) -> None:
    """Scale a model's gaps and starts until it gives your measured flows in SUMO."""
    with progress_display() as progress:
        matched = fhmm_idm.match(
            model,
            output,
            saturation_flow_veh_h=saturation_flow,
            capacity_veh_h=capacity,
            speed_limit_kmh=speed_limit,
            seed=seed,
            progress=progress,
        )
    found = matched.flow_match._asdict() if matched.flow_match else {}
    if json:
        print_json(found)
    else:
        print("\n".join(textwrap.fill(line, 80) for line in match_text(found)))
    say(f"Wrote {output}.")
