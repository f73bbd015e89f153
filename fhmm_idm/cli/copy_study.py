"""fhmm-idm copy-study"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path
from fhmm_idm.cli.terminal import say


def copy_study(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled study, such as cut-in.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write.", show_default="NAME.toml")
    ] = None,
) -> None:
    """Copy a bundled study's file, to edit it."""
    from fhmm_scenarios.definition.study_file import find_study

    source = find_study(name)
    if (output := output or Path(source.name)).is_file():
        raise InputError(f"{output} exists; give the copy another name with -o.")
    with atomic_path(output) as temporary:
        temporary.write_bytes(source.read_bytes())
    say(f"Wrote {output}.")
