"""fhmm-idm tutorial-files"""

from pathlib import Path
from typing import Annotated

from typer import Option

from fhmm_idm.cli.terminal import say

_FOLDER = Path("tutorial")


def tutorial_files(
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.")] = _FOLDER,
) -> None:
    """Write the simulated inputs that the manual's three tutorials start from."""
    from fhmm_idm.tutorials.files import write_tutorial_files

    say(f"Wrote {', '.join(write_tutorial_files(output))} to {output.resolve()}.")
