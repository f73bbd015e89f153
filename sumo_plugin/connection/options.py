"""SUMO's command line: the user's options, and the few that the drivers need."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import require_file

MAX_CONFIGURATION_BYTES = 10_000_000

# A Krauss car "collides" anywhere inside its minGap, and people do stand closer than that.
_DEFAULTS = {"collision.mingap-factor": "0", "no-step-log": "true"}
_GUI_DEFAULTS = {"start": "true", "quit-on-end": "true", "delay": "50"}
_SHORT = {"-S": "--start", "-Q": "--quit-on-end", "-d": "--delay", "--srand": "--seed"}
_OURS = {"-c", "--configuration-file", "--remote-port", "--num-clients"}
TRUE = {"true", "1", "yes", "on", "x", "t"}  # in any case


def is_on(sumo: Any, option: str) -> bool:
    """SUMO tells a switch as the user spelt it."""
    return sumo.simulation.getOption(option).lower() in TRUE


def sumo_arguments(
    configuration: Path, options: Sequence[str], seed: int | None, gui: bool
) -> tuple[str, ...]:
    """A default yields to the same option in the configuration or on the command line."""
    if isinstance(options, str):
        raise InputError('sumo_options must be a list, such as ["--end", "600"].')
    require_file(configuration, "SUMO configuration", MAX_CONFIGURATION_BYTES)
    options = [str(option) for option in options]
    given = {_SHORT.get(name, name) for name in (option.partition("=")[0] for option in options)}
    if taken := sorted(given & _OURS):
        raise InputError(f"SUMO's option {taken[0]} is set by fhmm-idm itself; leave it out.")
    if given & {"--help", "-?", "--version", "-V"}:
        raise InputError("SUMO would not simulate with that option; run `sumo --help` by itself.")
    if seed is not None and given & {"--seed", "--random"}:
        raise InputError(
            "Give the seed once: before -- or after it, it is the drivers' and SUMO's."
        )
    text = re.sub(r"<!--.*?(-->|\Z)", "", configuration.read_text("latin-1"), flags=re.DOTALL)
    configured = set(re.findall(r"<([\w.-]+)", text))
    added = _DEFAULTS | (_GUI_DEFAULTS if gui else {})
    added = {name: value for name, value in added.items() if name not in configured}
    if seed is not None:
        added["seed"] = str(seed % 2**31)
    ours = [f"--{name}={value}" for name, value in added.items() if f"--{name}" not in given]
    return ("-c", str(configuration), *ours, *options)
