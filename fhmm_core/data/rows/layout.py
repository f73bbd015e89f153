"""The description of a table: which column is what, and all else that its rows do not say."""

from dataclasses import dataclass, field
from enum import Enum

LENGTH_AHEAD = {"front": 0.0, "centre": 0.5, "rear": 1.0}
"""For each place on a vehicle, the share of its length that lies ahead of it."""

QUANTITIES = {
    "time": "a number, a clock time, or a date and time",
    "frame": "a count of steps, in place of the time",
    "speed": "the follower's",
    "speed_y": "if the speed is given as its parts along x and y",
    "acceleration": "the follower's",
    "gap": "from bumper to bumper",
    "spacing": "between the same place on both vehicles, such as front to front",
    "leader_speed": "",
    "leader_speed_y": "",
    "relative_speed": "follower minus leader; with sign = -1, leader minus follower",
    "position": "along the road, or x",
    "y": "",
    "latitude": "",
    "longitude": "",
    "leader_position": "",
    "leader_y": "",
    "leader_latitude": "",
    "leader_longitude": "",
    "length": "the vehicle's own",
    "leader_length": "",
    "lateral_offset": "of a radar's target from the follower's axis",
    "episode_id": "one follower behind one leader",
    "vehicle_id": "",
    "leader_id": "",
    "driver_id": "who drove",
    "platoon_id": "a chain of followers on one clock; only needed without leader ids",
    "platoon_position": "the follower's place in it, from 1",
    "recording": "ids and times may start again in each",
    "road": "a link or section; lanes and positions may start again on each",
    "lane": "",
    "class": "the kind of vehicle",
    "automated": "yes where no person drives",
}
OF_THE_LEADER = {"leader_speed", "relative_speed", "leader_position", "leader_latitude"}
"""A table with one of these has a pair of vehicles in each row."""


class Basis(Enum):
    """Why a column is taken for its quantity, or why it has its unit."""

    GIVEN = "given"
    FORMAT = "fixed by the format"
    HEADER = "read from the header"
    DATA = "borne out by the data"
    ASSUMED = "assumed"


@dataclass(frozen=True)
class Column:
    source: str | int
    """A header, or a number from 1. Once the table is known, it is always the number."""
    unit: float | None = None
    """In SI units. None leaves it to the checks."""
    sign: int | None = None
    basis: Basis = Basis.GIVEN
    unit_basis: Basis = Basis.GIVEN

    @property
    def place(self) -> int:
        return int(self.source) - 1


@dataclass
class Layout:
    columns: dict[str, Column]
    """By quantity."""
    format: str | None = None
    """The known format whose own steps apply, such as keeping NGSIM's periods apart."""
    rate_hz: float | None = None
    positions: str | None = None
    """One of `LENGTH_AHEAD`; None if nothing says."""
    source: str = ""
    headers: list[str] = field(default_factory=list)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    """The places of the columns whose headers have an equal claim to a quantity."""

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def name(self, place: int) -> str:
        """What a user calls a column: its header, or its number if that would be unclear."""
        header = self.headers[place]
        clear = header.strip() and header.isprintable() and self.headers.count(header) == 1
        return header if clear else str(place + 1)

    def name_of(self, quantity: str) -> str:
        return self.name(self.columns[quantity].place)

    def unused(self) -> list[str]:
        used = {column.place for column in self.columns.values()}
        return [self.name(place) for place in range(len(self.headers)) if place not in used]
