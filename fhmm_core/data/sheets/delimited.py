"""Delimited text as people save it."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import IO, Any, TypeAlias

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from fhmm_core.data.rows.units import is_unit
from fhmm_core.data.sheets.sheet import Blocks, NoRecordingsError, Sheet
from fhmm_core.data.sheets.sources import File
from fhmm_core.support.errors import InputError, LimitError
from fhmm_core.support.workers import in_threads

MAX_LINE_CHARACTERS = 100_000
_HEAD_LINES = 100
_BLOCK_CHARACTERS = 2_000_000
_BLANKS = " "  # as a separator, any run of spaces and tabs
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,:'\u00a0\u202f]*([eE][-+]?\d+)?")
_VISSIM = re.compile(r"^\$VEHICLE:")  # what stands before the header of its vehicle records
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[str]]]


def _as_western(error: Any) -> tuple[str, int]:
    wrong = error.object[error.start : error.end]
    return "".join(
        bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in wrong
    ), error.end


codecs.register_error("fhmm_idm.western", _as_western)


def text_sheet(file: File, encoding: str | None) -> Sheet:
    head = file.head(MAX_LINE_CHARACTERS)
    chosen = marked_encoding(head) or encoding or "utf-8"

    @contextmanager
    def opened() -> Iterator[IO[str]]:
        with file.open() as stream:
            yield io.TextIOWrapper(stream, chosen, "fhmm_idm.western")

    sheet = delimited_sheet(file, file.name, opened)
    if chosen == "utf-8" and "\ufffd" in head.decode(errors="replace")[:-1]:
        sheet.assumed.append("The text is not UTF-8, and was read as Windows-1252 (--encoding).")
    return sheet


def marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > 10 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def delimited_sheet(file: File, name: str, opened: Opener) -> Sheet:
    """The header is the row near the top with the most words. Without one, columns are numbered."""
    with opened() as text:
        lines = list(islice(iter(partial(_line, name, text), ""), _HEAD_LINES))
    if not "".join(lines).strip():
        raise NoRecordingsError(f"{name} is empty.")
    if "\0" in lines[0]:
        raise NoRecordingsError(f"{name} is not text, Parquet, xlsx, gzip or zip; save it as CSV.")
    separator = ";" if any(map(_VISSIM.match, lines)) else _separator(lines)
    rows, ends = _split(lines, separator)
    words = [sum(bool(cell) for cell in row) - _numbers(row) for row in rows]
    top = int(np.argmax(words))
    vissim = next((at for at, row in enumerate(rows) if row and _VISSIM.match(row[0])), None)
    if vissim is not None:
        top, first = vissim, vissim + 1
        headers = _vissim_headers(rows[top], lines[: ends[top]])
    elif words[top] < 3 and max(map(_numbers, rows)) >= 3:
        first = next(number for number, row in enumerate(rows) if _numbers(row) >= 3)
        headers, top = [str(number + 1) for number in range(len(rows[first]))], first
    else:
        headers, first = rows[top], top + 1
        units = rows[first] if first < len(rows) else []
        if sum(map(is_unit, units)) >= 2 and not _numbers(units):
            units += [""] * len(headers)
            pairs = zip(headers, units, strict=False)
            headers = [f"{h} ({unit.strip('[]()')})" if is_unit(unit) else h for h, unit in pairs]
            first += 1
    skipped = ends[first - 1] if first else 0
    blocks = partial(_blocks, name, opened, separator, skipped, len(headers))
    known = None if vissim is None else "Vissim"
    return Sheet(name, headers, blocks, skipped + 1, file, rows[:top], format=known)


def _vissim_headers(row: list[str], above: list[str]) -> list[str]:
    """A comment for each attribute ends in its unit, as in `* POS: Pos, Position [m]`."""
    comments = (re.match(r"\*\s*([^:\s]+):.*\[(.{1,9})\]\s*$", line) for line in above)
    units = {found[1].upper(): found[2] for found in comments if found and is_unit(found[2])}
    names = [_VISSIM.sub("", cell) for cell in row]
    return [f"{name} ({units[name]})" if name in units else name for name in names]


def _line(name: str, text: IO[str]) -> str:
    line = text.readline(MAX_LINE_CHARACTERS)
    if len(line) == MAX_LINE_CHARACTERS:
        raise LimitError(f"{name} has a line past the limit of {MAX_LINE_CHARACTERS:,} characters.")
    return line


def _numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _separator(lines: list[str]) -> str:
    """The one that sets most numbers free: a decimal comma as separator frees two a row."""

    def merit(separator: str) -> tuple[int, int]:
        rows = _split(lines, separator)[0]
        return sum(count for count in map(_numbers, rows) if count > 2), sum(map(len, rows))

    merits = {separator: merit(separator) for separator in ",;\t|"}
    best = max(merits, key=merits.__getitem__)
    return _BLANKS if not merits[best][0] and merit(_BLANKS)[0] else best


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each ends."""
    if separator == _BLANKS:
        lines = [" ".join(line.removeprefix("#").split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append([cell.strip() for cell in row])
            ends.append(reader.line_num)
    return rows or [[]], ends or [0]


def _blocks(
    name: str, opened: Opener, separator: str, skipped: int, width: int, wanted: Sequence[int]
) -> Blocks:
    def parse(text: str) -> tuple[bytes, list[Any] | None]:
        data = _single_blanks(text.encode()) if separator == _BLANKS else text.encode()
        return data, _regular(data, separator, width, wanted)

    line = skipped + 1
    with opened() as text:
        for data, regular in in_threads(parse, _whole_rows(name, text, skipped)):
            arrays = regular or _ragged(name, line, data.decode(), separator, width, wanted)
            line += len(arrays[0])
            yield arrays


def _whole_rows(name: str, text: IO[str], skipped: int) -> Iterator[str]:
    for _ in range(skipped):
        text.readline()
    while block := text.read(_BLOCK_CHARACTERS):
        block += _line(name, text)
        if '"' in block and block.count('"') % 2:  # it ends inside a quoted cell
            for more in islice(iter(partial(_line, name, text), ""), _HEAD_LINES):
                block += more
                if more.count('"') % 2:
                    break
        yield block


def _single_blanks(data: bytes) -> bytes:
    lines = data.replace(b"\t", b" ").removesuffix(b"\n")
    characters = np.frombuffer(b"".join([b"\n", lines, b"\n"]), np.uint8)
    after_blank = (characters[1:] == 32) & (characters[:-1] <= 32)
    return bytes(characters[1:][~after_blank].data).replace(b" \n", b"\n")


def _regular(data: bytes, separator: str, width: int, wanted: Sequence[int]) -> list[Any] | None:
    """The quick way, for a block in which every row is as wide as the header."""
    quoted = b'"' in data
    if quoted and (data.count(b'"') % 2 or f'{separator} "'.encode() in data):
        return None
    names = [str(column) for column in wanted]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(width))),
                use_threads=False,
                block_size=len(data) + 1,
            ),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=quoted, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=sorted(set(names)),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [table[name] for name in names]


def _ragged(
    name: str, line: int, block: str, separator: str, width: int, wanted: Sequence[int]
) -> list[Any]:
    reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    try:
        for row in reader:
            if "".join(row[width:]).strip() and _numbers(row) > 1:
                raise InputError(
                    f"{name}, line {line + len(rows)}: there are more fields than its header has "
                    "names; quote any value that holds the separator."
                )
            rows.append(row)
    except csv.Error:
        raise InputError(f"{name}, line {line + len(rows)}: a quotation mark is astray.") from None
    cells = ([row[at] or None if at < len(row) else None for row in rows] for at in wanted)
    return [pa.array(column, pa.string()) for column in cells]
