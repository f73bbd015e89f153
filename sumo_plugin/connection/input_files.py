"""What SUMO's input files say and TraCI does not tell."""

import codecs
import gzip
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

_BLOCK_BYTES = 1 << 22
_TWO_WAY = re.compile(rb"<neigh\s|\sbidi=")
_AFTER_A_COMMA = re.compile(r"(?<=[/\\])\s+|^\s+")
_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""")
UNREADABLE = (OSError, EOFError, ValueError, LookupError, expat.ExpatError)
ElementHandler = Callable[[str, dict[str, str]], None]  # it is given a tag and its attributes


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
    return [as_sumo_reads(name) for name in names if name]


def as_sumo_reads(name: str) -> Path:
    """SUMO skips a space after a comma, but tells the name with its folder before that space."""
    meant = (Path(name[: gap.start()], name[gap.end() :]) for gap in _AFTER_A_COMMA.finditer(name))
    return next((path for path in (Path(name), *meant) if path.exists()), Path(name))


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        zipped = file.peek(2).startswith(b"\x1f\x8b")
        stream = gzip.GzipFile(fileobj=file) if zipped else file
        while block := stream.read(_BLOCK_BYTES):
            yield block


def read_elements(path: Path, handle: ElementHandler, within: tuple[Path, ...] = ()) -> None:
    """Read one of SUMO's XML files and those that it includes, without holding them in memory."""

    def element(tag: str, attributes: dict[str, str], _: int) -> None:
        if tag != "include":
            handle(tag, attributes)
        elif (other := included(path, attributes)) not in within:
            read_elements(other, handle, (*within, other))

    parse(path, element)


def included(path: Path, attributes: dict[str, str]) -> Path:
    """A link is not followed, since SUMO reads a file's paths from the folder of the link."""
    return Path(os.path.normpath(path.parent / attributes["href"]))


def parse(
    path: Path,
    start: Callable[[str, dict[str, str], int], None],
    end: Callable[[str], None] | None = None,
) -> None:
    """`start` is given each element's tag, attributes and line, and `end` its tag."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, given: start(tag, given, parser.CurrentLineNumber)
    parser.EndElementHandler = end
    decoder = None  # expat itself knows few encodings, and none with several bytes to a letter
    for number, block in enumerate(_blocks(path)):
        if number == 0 and (declared := _ENCODING.match(block)):
            decoder = codecs.getincrementaldecoder(declared[1].decode())()
        parser.Parse(decoder.decode(block) if decoder else block)
