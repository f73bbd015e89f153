"""SUMO's options, and what the input files that they name say and TraCI does not tell."""

import gzip
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.parsers import expat

from fhmm_core.support.errors import InputError, warn
from fhmm_core.support.files import require_file

MAX_CONFIGURATION_BYTES = 10_000_000

# A Krauss car "collides" anywhere inside its minGap, and people do stand closer than that.
_DEFAULTS = {"collision.mingap-factor": "0", "no-step-log": "true"}
_GUI_DEFAULTS = {"start": "true", "quit-on-end": "true", "delay": "50"}
_SHORT = {"-S": "--start", "-Q": "--quit-on-end", "-d": "--delay", "--srand": "--seed"}
_OURS = {"-c", "--configuration-file", "--remote-port", "--num-clients"}
_TRUE = {"true", "1", "yes", "on", "x", "t"}  # in any case
_BLOCK_BYTES = 1 << 22
_TYPE_OPTIONS = ("additional-files", "load-state", "route-files")  # in the order of SUMO's reading
_TWO_WAY = re.compile(rb"<neigh\s|\sbidi=")
UNREADABLE = (OSError, EOFError, ValueError, LookupError, expat.ExpatError)

TypeAttributes = dict[str, dict[str, str]]
ElementHandler = Callable[[str, dict[str, str]], None]  # it is given a tag and its attributes


def is_on(sumo: Any, option: str) -> bool:
    """SUMO tells a switch as the user spelt it."""
    return sumo.simulation.getOption(option).lower() in _TRUE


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


def vehicle_type_attributes(sumo: Any) -> TypeAttributes:
    """The attributes that are set on each vType, by its id."""
    types: TypeAttributes = {}
    for option in _TYPE_OPTIONS:
        for path in option_paths(sumo, option):
            try:
                _read_types(path, types)
            except UNREADABLE:
                warn(
                    f"{path} cannot be read from here, so the drivers do not know the startupDelay "
                    "or jmDriveAfterRedTime of its types. Give SUMO absolute paths."
                )
    return types


def has_two_way_lanes(sumo: Any) -> bool:
    """Whether a vehicle can meet another on its own lane. If the network cannot be read, it may."""
    try:
        for path in option_paths(sumo, "net-file"):
            tail = b""
            for block in _blocks(path):
                if _TWO_WAY.search(tail + block):
                    return True
                tail = block[-10:]
    except UNREADABLE:
        return True
    return False


def option_paths(sumo: Any, option: str) -> list[Path]:
    names = map(str.strip, sumo.simulation.getOption(option).split(","))
    return [Path(name) for name in names if name]


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        zipped = file.peek(2).startswith(b"\x1f\x8b")
        stream = gzip.GzipFile(fileobj=file) if zipped else file
        while block := stream.read(_BLOCK_BYTES):
            yield block


def _read_types(path: Path, types: TypeAttributes) -> None:
    latest: dict[str, str] = {}

    def element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal latest
        if tag == "vType":
            latest = types.get(attributes.pop("refId", ""), {}) | attributes
            types.setdefault(latest.pop("id", ""), latest)
        elif tag.startswith("carFollowing-"):  # the older way to give a model's parameters
            latest.update(attributes, carFollowModel=tag.partition("-")[2])

    read_elements(path, element)


def read_elements(path: Path, handle: ElementHandler, within: tuple[Path, ...] = ()) -> None:
    """Read one of SUMO's XML files and those that it includes, without holding them in memory."""

    def element(tag: str, attributes: dict[str, str]) -> None:
        if tag != "include":
            handle(tag, attributes)
        elif (other := (path.parent / attributes["href"]).resolve()) not in within:
            read_elements(other, handle, (*within, other))

    parser = expat.ParserCreate()
    parser.StartElementHandler = element
    for block in _blocks(path):
        parser.Parse(block)
