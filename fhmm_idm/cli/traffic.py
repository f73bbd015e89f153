"""The commands for SUMO: match, simulate and export."""

import re
import textwrap
from difflib import get_close_matches
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import fhmm_idm
from fhmm_core.support.errors import InputError
from fhmm_idm.cli.arguments import JsonOption, ModelArgument, ReactionTimeOption, SeedOption
from fhmm_idm.cli.terminal import INTERRUPTED, print_json, progress_display, resumable, say
from fhmm_idm.report.model_text import driven_text, match_text, types_text

_SATURATION_FLOW = "Cars an hour that leave one lane's queue at a green light."
_CAPACITY = "The most cars an hour that one motorway lane carries."
_LIMIT = "The limit in km/h where those flows were measured."
_FOLDER = Path("simulation")
_ARGUMENTS = (
    "A .sumocfg file or a bundled scenario (ring, the default; motorway; junction). "
    "After -- come SUMO's own options."
)
_of_many = partial(Option, rich_help_panel="Replications")
_NAME = "The distribution's id. DEFAULT_VEHTYPE applies it to vehicles that name no type."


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


class SimulateCommand(TyperCommand):
    """An option that is not ours is most likely one for SUMO."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ours = {flag for each in self.get_params(ctx) for flag in each.opts + each.secondary_opts}
        for word in takewhile("--".__ne__, args):
            flag = word.partition("=")[0]
            if re.fullmatch(r"--[a-z][\w.-]*|-[a-z]", flag) and flag not in ours:
                close = get_close_matches(flag, ours, 1, 0.85)
                hint = f" (did you mean {close[0]}?)" if close else ""
                raise InputError(
                    f"simulate has no option {flag}{hint}. Options for SUMO go last, after two "
                    f"dashes, as in: simulate MODEL CONFIG -- {flag} VALUE"
                )
        return super().parse_args(ctx, args)


def simulate(
    model: ModelArgument,
    arguments: Annotated[
        list[str] | None, Argument(metavar="[CONFIG] [-- SUMO OPTIONS]", help=_ARGUMENTS)
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = _FOLDER,
    share: Annotated[float, Option(help="The share of the chosen cars to drive, 0 to 1.")] = 1.0,
    types: Annotated[
        str | None,
        Option(
            metavar="ID,...",
            help="Vehicle types to drive.",
            show_default="passenger cars that are not automated",
        ),
    ] = None,
    type_model: Annotated[
        list[str] | None,
        Option(metavar="ID=MODEL", help="Drive a type with a model of its own; repeatable."),
    ] = None,
    seed: Annotated[
        int | None,
        Option(help="The seed of the drivers and SUMO.", show_default="the configuration's"),
    ] = None,
    control: Annotated[
        str, Option(help="Who moves the cars: model, or sumo, which is faster but loses waves.")
    ] = "model",
    keep_right: Annotated[
        bool, Option("--keep-right", help="In free flow, nobody passes on the inside.")
    ] = False,
    gui: Annotated[bool, Option("--gui", help="Watch in sumo-gui, coloured by regime.")] = False,
    backend: Annotated[
        str | None,
        Option(
            help="How to talk to SUMO: libsumo or traci.", show_default="libsumo; traci with --gui"
        ),
    ] = None,
    trajectories: Annotated[
        str | None,
        Option(
            help="How to record them: csv, parquet or none.",
            show_default="csv; none with replications",
        ),
    ] = None,
    record_every: Annotated[
        float, Option(help="Seconds between recorded steps.", show_default="every step")
    ] = 0.0,
    reaction_time: ReactionTimeOption = 0.0,
    guard: Annotated[bool, Option(help="Brake in time to avoid any collision.")] = True,
    replications: Annotated[
        int | None, _of_many(metavar="N", help="Run this many seeds, and write a report page.")
    ] = None,
    baseline: Annotated[
        bool, _of_many("--baseline", help="Also run them with the configuration's own drivers.")
    ] = False,
    warm_up: Annotated[
        float | None, _of_many(metavar="S", help="Seconds to leave out of the measures.")
    ] = None,
    counts: Annotated[
        Path | None, _of_many(metavar="FILE", help="Measured counts to compare with: CSV or xlsx.")
    ] = None,
    workers: Annotated[
        int | None, _of_many(help="How many runs to make at once.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, _of_many(metavar="ADDRESS", help="Run on the cluster of this Dask scheduler.")
    ] = None,
    overwrite: Annotated[
        bool, _of_many("--overwrite", help="Replace the replications that the folder holds.")
    ] = False,
    json: JsonOption = False,
) -> None:
    """Run SUMO with the model's drivers. Ctrl-C keeps the run so far."""
    from sumo_plugin.runner.launch import started_early

    many = baseline or any(each is not None for each in (replications, warm_up, counts))
    if many and gui:
        raise InputError("Replications run without the GUI; leave out --gui.")
    if not many and (scheduler or workers or overwrite):
        raise InputError("--workers, --scheduler and --overwrite are for --replications.")

    sumo_options = list(arguments or [])
    has_configuration = sumo_options and not sumo_options[0].startswith("-")
    configuration = sumo_options.pop(0) if has_configuration else "ring"
    trajectories = trajectories or ("none" if many else "csv")
    shared: dict[str, Any] = {
        "model": model,
        "configuration": configuration,
        "output": output,
        "types": types,
        "share": share,
        "type_models": dict(map(_type_and_model, type_model or [])),
        "seed": seed,
        "control": control,
        "keep_right": keep_right,
        "backend": backend,
        "trajectories": None if trajectories == "none" else trajectories,
        "record_every_s": record_every,
        "sumo_options": sumo_options,
    }
    rules: dict[str, Any] = {"reaction_time_s": reaction_time, "guard": guard}
    if many:
        shared["rules"] = fhmm_idm.DrivingRules(**rules)
        shared |= {"replications": 1 if replications is None else replications, "counts": counts}
        shared |= {"baseline": baseline, "warm_up_s": warm_up or 0, "overwrite": overwrite}
        _replicate(shared | {"workers": workers, "scheduler": scheduler}, json)
        return
    with started_early(backend or ("traci" if gui else "libsumo")), progress_display() as progress:
        from sumo_plugin.runner.results import LOG  # from here on, the imports are slow

        shared["rules"] = fhmm_idm.DrivingRules(**rules)
        result = fhmm_idm.simulate(**shared, gui=gui, progress=progress)
    if json:
        print_json(result.summary)
    else:
        print_simulation(result)
    say(f"Wrote {output}; SUMO's own messages are in {output / LOG}.")
    if result.summary["status"] == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _replicate(settings: dict[str, Any], json: bool) -> None:
    from fhmm_idm.cli.replication_tables import print_replications, print_replications_as_json
    from sumo_plugin.replication.results import PAGE

    with resumable(settings["overwrite"]), progress_display() as progress:
        results = fhmm_idm.replicate(**settings, progress=progress)
    (print_replications_as_json if json else print_replications)(results)
    say(f"Wrote {results.folder / PAGE}, beside its tables and a folder for each run.")


def print_simulation(result: "fhmm_idm.Simulation") -> None:
    print(driven_text(result.summary), types_text(result.summary), sep="\n")
    print(
        "Of all vehicles: {arrived:,} arrivals, {collisions:,} collisions, "
        "{teleports:,} teleports, {emergency_brakings:,} emergency brakings.".format(
            **result.summary
        )
    )
    if result.summary["control"] == "sumo":
        return
    print(
        "Of the model's {controlled_steps:,} steps:\n"
        "{overridden_share:8.2%} were overridden by SUMO ({plain_following_overridden_share:.2%} "
        "of those in plain following)\n"
        "{merging_share:8.2%} were left to SUMO, to merge or make room\n"
        "{guard_share:8.2%} were cut by the collision guard\n"
        "{outside_range_share:8.2%} lay outside the calibrated range, as a free road does\n"
        "{learned_share:8.2%} were driven by learned behaviour alone".format(**result.summary)
    )


def _type_and_model(text: str) -> tuple[str, str]:
    type_id, _, model = text.partition("=")
    if not type_id or not model:
        raise InputError(f"--type-model takes ID=MODEL, such as truck=trucks.nc, not {text!r}.")
    return type_id, model


def export(
    model: ModelArgument,
    output: Annotated[Path, Option("--output", "-o", help="The file to write (.add.xml).")],
    name: Annotated[str, Option(help=_NAME)] = "fhmm_idm",
    speed_limit: Annotated[
        float | None,
        Option(
            metavar="KMH",
            help="The limit in km/h of the roads that matter most.",
            show_default="50",
        ),
    ] = None,
) -> None:
    """Write the drivers as fixed SUMO vehicle types, for use without the plugin."""
    with progress_display() as progress:
        fhmm_idm.export_vtypes(
            model, output, name=name, speed_limit_kmh=speed_limit, progress=progress
        )
    say(f'Wrote {output}, with the type "{name}". List it with your other additional files.')
