"""A table whose header is known and whose rows are still to be read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import pyarrow as pa

from fhmm_core.data.rows.units import BRACKETS, squashed
from fhmm_core.data.sheets.sources import File
from fhmm_core.support.arrays import Integers
from fhmm_core.support.errors import InputError, LimitError

MAX_ROWS = 30_000_000
MAX_COLUMNS = 2_000

Blocks: TypeAlias = Iterator[list[Any]]  # of Arrow arrays, one for each column asked for


class NoRecordingsError(InputError):
    """The file is something else, which is no fault if it merely lay in the same folder."""


@dataclass
class Sheet:
    name: str
    headers: list[str]
    blocks: Callable[[Sequence[int]], Blocks]
    first_line: int
    """The number by which the user knows the first row."""
    file: File | None = None
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    assumed: list[str] = field(default_factory=list)
    format: str | None = None
    """Where the kind of file tells it."""
    lines: Callable[[], Integers] | None = None
    """For rows that were rearranged, the line of each. It is known once they have been read."""

    def __post_init__(self) -> None:
        if len(self.headers) > MAX_COLUMNS:
            raise LimitError(f"{self.name} has more than {MAX_COLUMNS:,} columns; remove some.")

    @cached_property
    def keys(self) -> list[str]:
        return [squashed(header) for header in self.headers]

    @cached_property
    def stems(self) -> list[str]:
        """The keys, without a unit or remark in brackets."""
        return [squashed(BRACKETS.sub("", header)) for header in self.headers]

    def has(self, *headers: str) -> bool:
        return all(key in self.keys or key in self.stems for key in map(squashed, headers))

    def find(self, header: str) -> int:
        """The place of a column, whatever its letter case, spaces and punctuation."""
        if self.headers.count(header) == 1:
            return self.headers.index(header)
        key = squashed(header)
        keys = self.keys if key in self.keys else self.stems
        places = [place for place, each in enumerate(keys) if each == key]
        if len(places) > 1:
            raise InputError(
                f"{self.name} has two columns named {header}, numbers {places[0] + 1} and "
                f"{places[1] + 1}; give the number of the one that you mean."
            )
        return places[0]

    def whole(self, places: Sequence[int], most_rows: int = MAX_ROWS + 1) -> list[Any]:
        """Those columns, each as one array of text or numbers."""
        blocks, count = [], 0
        for block in self.blocks(places):
            blocks.append(block)
            require_few_rows(self.name, count := count + len(block[0]))
            if count >= most_rows:
                break
        if not count:
            raise NoRecordingsError(f"{self.name} has a header but no rows.")
        return [joined_cells(column)[:most_rows] for column in zip(*blocks, strict=True)]

    def numbered(self, count: int) -> bool:
        """Whether it has so many columns and no header."""
        return self.headers == [str(number + 1) for number in range(count)]

    def listing(self) -> str:
        shown = ", ".join(repr(header[:40])[1:-1] for header in self.headers[:30])
        return shown + (", ..." if len(self.headers) > 30 else "")


def joined_cells(parts: Sequence[Any]) -> Any:
    """One array of them all; of text, unless they have the same type."""
    chunks = [chunk for part in parts for chunk in getattr(part, "chunks", [part])]
    if len({chunk.type for chunk in chunks}) > 1:
        chunks = [chunk.cast(pa.string()) for chunk in chunks]
    return pa.concat_arrays(chunks)


def require_few_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise LimitError(f"{name} has more than {MAX_ROWS:,} rows, the limit; split it.")
