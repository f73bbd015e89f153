"""fhmm-idm demo"""

from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.simulate import print_simulation
from fhmm_idm.cli.terminal import print_table, progress_display, say

_FOLDER = Path("fhmm-idm-demo")


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = _FOLDER,
) -> None:
    """Calibrate on simulated recordings, then drive SUMO with the result. Needs no data."""
    say("The first run compiles the numerical code, which adds about half a minute.")
    with progress_display() as progress:
        result = fhmm_idm.demo(output, progress=progress)

    print("\nThe input is simulated, not recorded: drivers who switch between 3 known regimes.\n")
    found, true = result.model.mean, result.truth.mean
    rows = [
        [
            f"{regime + 1}  {name}",
            *(f"{found.theta[regime, n]:.2f} ({true.theta[regime, n]:.2f})" for n in range(1, 5)),
        ]
        for regime, name in enumerate(fhmm_idm.summarise(result.model).regimes.name)
    ]
    headers = ["regime", "s0 m", "T s", "a_max m/s2", "b m/s2"]
    print_table("What calibration found (and the truth)", headers, rows)
    print_simulation(result.simulation)
    print(f"\nPicture:  {result.picture}\nNext:     fhmm-idm summary {output / 'model.nc'}")
