"""The commands for a new user: demo and tutorial-files."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Option

import fhmm_idm
from fhmm_idm.cli.terminal import progress_display, say

_DEMO_FOLDER = Path("fhmm-idm-demo")
_TUTORIAL_FOLDER = Path("tutorial")


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = _DEMO_FOLDER,
) -> None:
    """Show the whole product on simulated recordings, in one report page."""
    say("This takes about a minute, and longer the first time, when it compiles.")
    with progress_display() as progress:
        result = fhmm_idm.demo(output, progress=progress)
    print("\nThe input is simulated, not recorded: three ways of driving were planted in it.\n")
    for title, sentence in result.findings.items():
        print(
            title,
            textwrap.fill(sentence, 90, initial_indent="  ", subsequent_indent="  "),
            sep="\n",
        )
    print(f"\nOpen the report: {result.report.resolve().as_uri()}")


def tutorial_files(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder to write.")
    ] = _TUTORIAL_FOLDER,
) -> None:
    """Write the simulated inputs that the manual's three tutorials start from."""
    from fhmm_idm.tutorials.files import write_tutorial_files

    say(f"Wrote {', '.join(write_tutorial_files(output))} to {output.resolve()}.")
