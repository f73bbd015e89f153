"""fhmm-idm calibrate"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import fhmm_idm
from fhmm_idm.cli import arguments
from fhmm_idm.cli.summary import print_summary
from fhmm_idm.cli.terminal import INTERRUPTED, progress_display, say


def calibrate(
    data: arguments.DataArgument,
    output: Annotated[Path, Option("--output", "-o", help="The model file to write (.nc).")],
    preset: arguments.PresetOption = None,
    regimes: Annotated[int, Option(help="Ways of driving, 1 to 10.")] = 5,
    scenarios: Annotated[int, Option(help="Kinds of traffic situation, 1 to 10.")] = 5,
    chains: Annotated[int, Option(help="The number of independent chains.")] = 4,
    burn_in: Annotated[int, Option(help="Sweeps to discard in each chain.")] = 500,
    draws: Annotated[int, Option(help="Sweeps to keep in each chain.")] = 1000,
    tuning_rounds: Annotated[
        int | None,
        Option(
            help="Rounds of closed-loop tuning; 0 for none.",
            show_default="30; 60 for drive; 0 for the paper's",
        ),
    ] = None,
    seed: arguments.SeedOption = 0,
    resume: Annotated[bool, Option("--resume", help="Continue a fit that was stopped.")] = False,
    priors: Annotated[Path | None, Option(help="A TOML file that overrides the preset.")] = None,
    step: arguments.StepOption = 0.2,
    workers: arguments.WorkersOption = None,
    scheduler: arguments.SchedulerOption = None,
) -> None:
    """Fit a model to recorded car-following. Ctrl-C keeps the draws so far."""
    try:
        with progress_display() as progress:
            model = fhmm_idm.calibrate(
                data,
                output,
                preset=preset,
                regimes=regimes,
                scenarios=scenarios,
                chains=chains,
                burn_in=burn_in,
                draws=draws,
                tuning_rounds=tuning_rounds,
                seed=seed,
                priors=priors,
                step_s=step,
                resume=resume,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        say("Stopped before there was a model; repeat the command with --resume to go on.")
        raise typer.Exit(INTERRUPTED) from None
    print_summary(fhmm_idm.summarise(model))
    say(f"Wrote {output}.")
    if model.interrupted:
        raise typer.Exit(INTERRUPTED)
