"""What a user can say about their recordings."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fhmm_core.data.rows.layout import LENGTH_AHEAD, Layout
from fhmm_core.data.rows.units import FOOT_M
from fhmm_core.support.errors import InputError, require_between

_LANE_WIDTH_M = 3.2


@dataclass(frozen=True)
class ReadingOptions:
    """The fields are the arguments of `convert`, which describes them."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: str | None = None
    vehicle_length_m: float | None = None
    rate_hz: float | None = None
    encoding: str | None = None
    checks: bool = True
    min_duration_s: float | None = None
    max_headway_s: float | None = None
    classes: Sequence[str] = ()
    include_automated: bool = False
    smoothing_s: float | None = None
    bridge_s: float = 0.0
    positions: str | None = None
    lane_width_m: float | None = None
    layout: Layout | None = None
    """What a layout file describes; nothing is guessed then."""

    def __post_init__(self) -> None:
        if self.positions == "center":
            object.__setattr__(self, "positions", "centre")
        if self.positions not in (None, *LENGTH_AHEAD):
            raise InputError(f"--positions is front, centre or rear, not {self.positions!r}.")
        if self.units not in (None, "m", "ft"):
            raise InputError(f"--units is m or ft, not {self.units!r}.")
        for name, value, lowest, highest in (
            ("--vehicle-length, in metres,", self.vehicle_length_m, 0, 40),
            ("--rate, in Hz,", self.rate_hz, 0.2, 1000),
            ("--min-duration, in seconds,", self.min_duration_s, 0, 86_400),
            ("--max-headway, in seconds,", self.max_headway_s, 0, 1000),
            ("--smooth, in seconds,", self.smoothing_s, 0, 5),
            ("--lane-width, in metres,", self.lane_width_m, 1, 20),
            ("--bridge, in seconds,", self.bridge_s, 0, 5),
        ):
            if value is not None:
                require_between(name, value, lowest, highest)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding takes a name such as cp1251 or shift_jis, not {self.encoding!r}."
                ) from None

    @property
    def half_lane_m(self) -> float:
        return (self.lane_width_m or _LANE_WIDTH_M) / 2

    @property
    def length_unit_m(self) -> float | None:
        return {"m": 1.0, "ft": FOOT_M, None: None}[self.units]
