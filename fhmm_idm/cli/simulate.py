"""fhmm-idm simulate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import fhmm_idm
from fhmm_idm.cli.arguments import ModelArgument, SeedOption
from fhmm_idm.cli.terminal import progress_display, say


def simulate(
    model: ModelArgument,
    configuration: Annotated[
        str, Argument(metavar="[CONFIG]", help="A .sumocfg file, or a bundled scenario: ring.")
    ] = "ring",
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = Path(
        "simulation"
    ),
    seed: SeedOption = 0,
) -> None:
    """Run SUMO with the model's drivers."""
    with progress_display() as progress:
        result = fhmm_idm.simulate(model, configuration, output, seed=seed, progress=progress)
    print_simulation(result)
    say(f"Wrote {output}.")


def print_simulation(result: "fhmm_idm.Simulation") -> None:
    figures = result.summary
    print(
        f"The model drove {figures['controlled_cars']:,} cars for {figures['simulated_s']:,g} s, "
        f"at {figures['mean_speed_mps']:.1f} m/s on average, with {figures['collisions']} "
        f"collisions.\nOf their steps, the guard cut {figures['guard_share']:.2%}, and "
        f"{figures['outside_range_share']:.2%} lay outside the calibrated range."
    )
