"""What a known format is: a ready-made layout, and at most one step of its own."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from fhmm_core.data.formats.headers import unit_in
from fhmm_core.data.rows.layout import OF_THE_LEADER, Basis, Column
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import DIMENSION, FOOT_M
from fhmm_core.data.sheets.sheet import Sheet

SI = dict.fromkeys(["time", "length", "speed", "acceleration"], 1.0)
IN_THE_ROW = frozenset({*OF_THE_LEADER, "leader_length", "leader_y", "driver_id"})
"""What people add to a table of vehicles."""


@dataclass(frozen=True)
class KnownFormat:
    name: str
    headers: Mapping[str, str]
    """For each quantity its header, or several with `|` between them."""
    recognises: Callable[[Sheet, set[str]], bool]
    """It is given the quantities whose headers are there."""
    units: Mapping[str, float] = field(default_factory=lambda: SI)
    """By dimension, for columns that state none."""
    rate_hz: float | None = None
    positions: str | None = None
    guessed: Collection[str] = IN_THE_ROW
    """The quantities that are looked for among the other headers."""
    prepare: Callable[[Rows, Sheet, ReadingOptions], None] | None = None
    """Its own step, which sees the values as they are written."""
    in_the_plane: bool = False
    """Its coordinates may point any way."""
    trusted: bool = False
    """A doubt about it is only a warning."""

    def columns(self, sheet: Sheet) -> dict[str, Column]:
        found = {}
        for quantity, spellings in self.headers.items():
            header = next(filter(sheet.has, spellings.split("|")), None)
            if header is not None:
                place = sheet.find(header)
                unit = unit_in(sheet.headers[place], quantity)
                found[quantity] = Column(place + 1, unit, None, Basis.FORMAT, Basis.HEADER)
        return found

    def present(self, sheet: Sheet) -> set[str]:
        return {name for name, each in self.headers.items() if any(map(sheet.has, each.split("|")))}

    def unit(self, quantity: str, options: ReadingOptions) -> float | None:
        """`--units ft` is for a copy in which feet took the place of metres."""
        dimension = DIMENSION.get(quantity, "")
        unit = self.units.get(dimension)
        return FOOT_M if unit == 1 and options.units == "ft" and dimension != "time" else unit


def having(*quantities: str) -> Callable[[Sheet, set[str]], bool]:
    return lambda sheet, present: present >= set(quantities)
