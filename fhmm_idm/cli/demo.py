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
    """Calibrate, drive SUMO, run a safety study, ask a server, and report. Needs no data."""
    say("This takes about two minutes, the first time half of it to compile the numerical code.")
    from fhmm_idm.report import service_chapter, study_text

    with progress_display() as progress:
        result = fhmm_idm.demo(output, progress=progress)

    print("\nThe input is simulated, not recorded: the bundled model drove it.\n")
    rows = [
        [f"{number}  {row['name']}", f"{row.s0:.1f}", f"{row['T']:.2f}", f"{row.share:.0%}"]
        for number, row in fhmm_idm.summarise(result.model).regimes.iterrows()
    ]
    print_table("1. Calibration found these ways of driving", ["", "s0 m", "T s", "share"], rows)
    print("2. SUMO")
    print_simulation(result.simulation)
    worst = study_text.worst_cells(result.study, 3)
    headers, *rows = study_text.probability_table(result.study, worst, "collision")
    title = "\n3. A safety study: the probability of a collision when the leader brakes"
    print_table(title, headers[1:], [row[1:] for row in rows], text_columns=0)
    print(
        "4. A live server, asked about one car\n"
        f"{service_chapter.regime_text(result.model, result.estimates)}.\n"
        f"Its gap will be {service_chapter.gap_text(result.forecast)}.\n\n"
        f"Open the report: {result.report.resolve().as_uri()}"
    )
