"""What SUMO's input files say and TraCI does not tell."""

import gzip
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from fhmm_core.support.errors import warn

_BLOCK_BYTES = 1 << 22
_TYPE_OPTIONS = ("additional-files", "load-state", "route-files")  # in the order of SUMO's reading
_TWO_WAY = re.compile(rb"<neigh\s|\sbidi=")
UNREADABLE = (OSError, EOFError, ValueError, LookupError, expat.ExpatError)
TypeAttributes = dict[str, dict[str, str]]
ElementHandler = Callable[[str, dict[str, str]], None]  # it is given a tag and its attributes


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
