"""Write docs/commands.md from the command line's own help."""

from pathlib import Path
from typing import Any

import typer

from fhmm_idm.cli import app
from fhmm_idm.cli.reading import PANEL

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
_OPENING = """# Commands

<!-- Written by scripts/write_command_reference.py from the commands' help. -->

`fhmm-idm COMMAND --help` prints the same. Results go to standard output, and progress and warnings
to standard error. A mistake ends with a status of 1 or 2, and Ctrl-C with 130.
"""


def reference() -> str:
    text, reading = _OPENING, []
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["fhmm-idm", name, *map(_name, arguments), "[OPTIONS]"])
        shared = [each for each in command.params if each.rich_help_panel == PANEL]
        text += f"\n## {name}\n\n`{usage}`\n\n{command.help}\n\n"
        text += _table([each for each in command.params if each not in shared])
        if shared:
            text += "\nIt also takes [the options for reading recordings](#reading-recordings).\n"
            reading = shared
    return f"{text}\n## Reading recordings\n\n{_table(reading)}"


def _name(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return str(parameter.metavar or parameter.name.upper())
    flags = ", ".join(parameter.opts + parameter.secondary_opts)
    return f"{flags} {parameter.metavar or ''}".strip()


def _default(parameter: Any) -> str:
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    if parameter.required:
        return "required"
    return "" if parameter.default is None or parameter.default is False else str(parameter.default)


def _table(parameters: list[Any]) -> str:
    rows = [["argument or option", "default", "meaning"], ["---"] * 3]
    rows += [[f"`{_name(each)}`", _default(each), each.help or ""] for each in parameters]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in row)} |\n" for row in rows)


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
