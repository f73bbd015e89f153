"""A table whose header is known and whose rows are still to be read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

from fhmm_core.data.rows.units import squashed
from fhmm_core.data.sheets.sources import File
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
    fcd_xml: bool = False

    def __post_init__(self) -> None:
        if len(self.headers) > MAX_COLUMNS:
            raise LimitError(f"{self.name} has more than {MAX_COLUMNS:,} columns; remove some.")

    @cached_property
    def keys(self) -> list[str]:
        return [squashed(header) for header in self.headers]

    def has(self, *headers: str) -> bool:
        return all(squashed(header) in self.keys for header in headers)

    def find(self, header: str) -> int:
        """The place of a column, whatever its letter case, spaces and punctuation."""
        if self.headers.count(header) == 1:
            return self.headers.index(header)
        if self.keys.count(squashed(header)) > 1:
            raise InputError(f"{self.name} has two columns named {header}; remove one.")
        return self.keys.index(squashed(header))

    def numbered(self, count: int) -> bool:
        """Whether it has so many columns and no header."""
        return self.headers == [str(number + 1) for number in range(count)]

    def listing(self) -> str:
        shown = ", ".join(repr(header[:40])[1:-1] for header in self.headers[:30])
        return shown + (", ..." if len(self.headers) > 30 else "")


def require_few_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise LimitError(f"{name} has more than {MAX_ROWS:,} rows, the limit; split it.")
