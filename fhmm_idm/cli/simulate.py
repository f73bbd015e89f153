"""fhmm-idm simulate"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import fhmm_idm
from fhmm_core.support.errors import InputError
from fhmm_idm.cli.arguments import JsonOption, ModelArgument, ReactionTimeOption
from fhmm_idm.cli.terminal import INTERRUPTED, print_json, progress_display, say
from fhmm_idm.report.model_text import driven_text

_FOLDER = Path("simulation")
_ARGUMENTS = (
    "A .sumocfg file or a bundled scenario (ring, the default; motorway; junction). "
    "After -- come SUMO's own options."
)


def simulate(
    model: ModelArgument,
    arguments: Annotated[
        list[str] | None, Argument(metavar="[CONFIG] [-- SUMO OPTIONS]", help=_ARGUMENTS)
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = _FOLDER,
    share: Annotated[float, Option(help="The part of the chosen cars to drive, 0 to 1.")] = 1.0,
    types: Annotated[
        str | None,
        Option(metavar="ID,...", help="Vehicle types to drive.", show_default="passenger cars"),
    ] = None,
    type_model: Annotated[
        list[str] | None,
        Option(metavar="ID=MODEL", help="Drive a type with a model of its own; repeatable."),
    ] = None,
    seed: Annotated[
        int | None, Option(help="For the drivers and SUMO.", show_default="the configuration's")
    ] = None,
    control: Annotated[
        str, Option(help="Who moves the cars: model, or sumo, which is faster and less true.")
    ] = "model",
    gui: Annotated[bool, Option("--gui", help="Watch in sumo-gui, coloured by regime.")] = False,
    backend: Annotated[
        str | None, Option(help="libsumo or traci.", show_default="libsumo; traci with --gui")
    ] = None,
    trajectories: Annotated[str, Option(help="csv, parquet or none.")] = "csv",
    record_every: Annotated[
        float, Option(help="Seconds between recorded steps.", show_default="every step")
    ] = 0.0,
    reaction_time: ReactionTimeOption = 0.0,
    guard: Annotated[bool, Option(help="Brake in time to avoid any collision.")] = True,
    json: JsonOption = False,
) -> None:
    """Run SUMO with the model's drivers. Ctrl-C keeps the run so far."""
    from sumo_plugin.runner.launch import start_early

    start_early(backend or ("traci" if gui else "libsumo"))
    from sumo_plugin.runner.results import LOG

    sumo_options = list(arguments or [])
    has_configuration = sumo_options and not sumo_options[0].startswith("-")
    configuration = sumo_options.pop(0) if has_configuration else "ring"
    with progress_display() as progress:
        result = fhmm_idm.simulate(
            model,
            configuration,
            output,
            types=types,
            share=share,
            type_models=dict(map(_type_and_model, type_model or [])),
            seed=seed,
            rules=fhmm_idm.DrivingRules(reaction_time_s=reaction_time, guard=guard),
            control=control,
            gui=gui,
            backend=backend,
            trajectories=None if trajectories == "none" else trajectories,
            record_every_s=record_every,
            sumo_options=sumo_options,
            progress=progress,
        )
    if json:
        print_json(result.summary)
    else:
        print_simulation(result)
    say(f"Wrote {output}; SUMO's own messages are in {output / LOG}.")
    if result.summary["status"] == "interrupted":
        raise typer.Exit(INTERRUPTED)


def print_simulation(result: "fhmm_idm.Simulation") -> None:
    print(driven_text(result.summary))
    print(
        "Of all vehicles: {arrived:,} arrivals, {collisions:,} collisions, "
        "{teleports:,} teleports, {emergency_brakings:,} emergency brakings.\n"
        "Of the model's {controlled_steps:,} steps:\n"
        "{overridden_share:8.2%} were overridden by SUMO ({plain_following_overridden_share:.2%} "
        "of those in plain following)\n"
        "{merging_share:8.2%} were left to SUMO, to merge or make room\n"
        "{guard_share:8.2%} were cut by the collision guard\n"
        "{outside_range_share:8.2%} lay outside the calibrated range, as a free road does".format(
            **result.summary
        )
    )


def _type_and_model(text: str) -> tuple[str, str]:
    type_id, _, model = text.partition("=")
    if not type_id or not model:
        raise InputError(f"--type-model takes ID=MODEL, such as truck=trucks.nc, not {text!r}.")
    return type_id, model
