"""SUMO's FCD XML, streamed as the table that its CSV form is."""

from collections.abc import Iterator, Sequence
from typing import NoReturn
from xml.parsers import expat

import pyarrow as pa

from fhmm_core.data.sheets.sheet import Blocks, NoRecordingsError, Sheet
from fhmm_core.data.sheets.sources import File
from fhmm_core.support.errors import InputError, LimitError

_BLOCK_BYTES = 1_000_000
_MAX_STRANGE_ELEMENTS = 100_000
_CUT_OFF = ("no element found", "unclosed token")


def fcd_sheet(file: File) -> Sheet:
    assumed: list[str] = []
    first = next((block[0] for block in _vehicles(file, []) if block), None)
    if first is None:
        raise NoRecordingsError(f"{file.name} holds no vehicle.")
    headers = list(first)

    def blocks(wanted: Sequence[int]) -> Blocks:
        names = [headers[column] for column in wanted]
        for block in _vehicles(file, assumed):
            yield [pa.array([row.get(name) for row in block], pa.string()) for name in names]

    return Sheet(file.name, headers, blocks, 1, file, assumed=assumed, format="SUMO")


def _vehicles(file: File, assumed: list[str]) -> Iterator[list[dict[str, str]]]:
    """The attributes of the vehicle elements, with the time of their step."""
    block: list[dict[str, str]] = []
    time, strange = "", 0

    def root(tag: str, attributes: dict[str, str]) -> None:
        if tag != "fcd-export":
            raise NoRecordingsError(
                f"{file.name} is XML, but not SUMO's --fcd-output: its root is <{tag[:40]}>."
            )
        parser.StartElementHandler = element

    def element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time, strange
        if tag == "vehicle":
            attributes["time"] = time
            block.append(attributes)
        elif tag == "timestep":
            time = attributes.get("time", "")
        elif tag not in ("person", "container"):
            strange += 1

    def entity(*declaration: object) -> NoReturn:
        raise LimitError(f"{file.name} declares XML entities, which can expand past any limit.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = root, entity
    read_bytes = 0
    with file.open() as stream:
        try:
            while data := stream.read(_BLOCK_BYTES):
                parser.Parse(data)
                read_bytes += len(data)
                unparsed_bytes = read_bytes - parser.CurrentByteIndex
                if unparsed_bytes > 8 * _BLOCK_BYTES or strange > _MAX_STRANGE_ELEMENTS:
                    raise LimitError(f"{file.name} is past the limit for XML that is not FCD.")
                yield block
                block = []
            parser.Parse(b"", True)
        except (expat.ExpatError, LookupError) as error:
            if not str(error).startswith(_CUT_OFF):
                kind = NoRecordingsError if parser.StartElementHandler is root else InputError
                raise kind(f"{file.name} is not well-formed XML: {error}.") from None
            assumed.append("The XML breaks off, as when SUMO is killed; it was read up to there.")
    yield block
