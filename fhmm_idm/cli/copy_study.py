"""fhmm-idm copy-study"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import atomic_path
from fhmm_idm.cli.terminal import say


def copy_study(
    name: Annotated[
        str, Argument(metavar="NAME", help="A bundled study, such as cut-in, or FILE.xosc.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write.", show_default="NAME.toml")
    ] = None,
) -> None:
    """Write a bundled study or an OpenSCENARIO file as a study file, to edit it."""
    import tomli_w

    from fhmm_scenarios.definition.study_file import (
        find_study,
        is_openscenario,
        load_definition,
        read_study,
    )

    source = find_study(name)
    if (output := output or Path(f"{source.stem}.toml")).is_file():
        raise InputError(f"{output} exists; give the copy another name with -o.")
    content, notes = source.read_bytes(), []
    if is_openscenario(source):
        notes = load_definition(table := read_study(source)).settings.notes
        content = tomli_w.dumps(table).encode()
    with atomic_path(output) as temporary:
        temporary.write_bytes(content)
    say("\n".join([*notes, f"Wrote {output}."]))
