"""The units that people write, and the dimension of each quantity."""

import math
import re
import unicodedata
from functools import lru_cache

FOOT_M = 0.3048
USUAL_RATES_HZ = (2, 5, 10, 15, 20, 25, 30, 50, 60, 100)
BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]\s*$")  # at the end of a header


@lru_cache(maxsize=8192)
def squashed(text: str) -> str:
    """Without letter case, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def _spelled(factors: dict[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


KILOMETRE_AN_HOUR_MPS, MILE_AN_HOUR_MPS, GRAVITY_MPS2 = 1 / 3.6, 0.44704, 9.80665
UNITS = {  # as squashed: "m/s" is "ms"
    "time": _spelled({
        "s sec secs second seconds": 1, "ms msec millis milliseconds": 1e-3, "min minutes": 60,
        "us μs usec microseconds": 1e-6, "ns nsec nanoseconds": 1e-9, "110s 110sec": 0.1,
        "days": 86_400,
    }),
    "length": _spelled({
        "m meter meters metre metres": 1, "ft feet foot": FOOT_M, "cm": 0.01, "mm": 0.001,
        "km": 1000, "mi miles": 1609.344, "yd": 3 * FOOT_M,
    }),
    "speed": _spelled({
        "mps ms ms1 msec mpers": 1, "kmh kph kmph kmh1 kmhr": KILOMETRE_AN_HOUR_MPS, "cms": 0.01,
        "mph mih": MILE_AN_HOUR_MPS, "fts ftps fps ftsec feets": FOOT_M, "knots kn": 1852 / 3600,
    }),
    "acceleration": _spelled({
        "mps2 ms2 mss mpss msec2": 1, "fts2 ftps2 fps2 ftss ftsec2": FOOT_M, "g": GRAVITY_MPS2,
        "kmhs": KILOMETRE_AN_HOUR_MPS, "mphs": MILE_AN_HOUR_MPS,
    }),
    "angle": _spelled({"deg degree degrees": 1, "rad radians": 180 / math.pi}),
}  # fmt: skip
_WRITTEN = {
    "mps": "m/s", "kmh": "km/h", "cms": "cm/s", "fts": "ft/s", "mps2": "m/s2", "fts2": "ft/s2",
    "kmhs": "km/h/s", "mphs": "mph/s", "110s": "1/10 s",
}  # fmt: skip
DIMENSION = {
    "time": "time",
    "acceleration": "acceleration",
    **dict.fromkeys(["speed", "speed_y", "leader_speed", "leader_speed_y"], "speed"),
    "relative_speed": "speed",
    **dict.fromkeys(["gap", "spacing", "position", "leader_position"], "length"),
    **dict.fromkeys(["y", "leader_y", "length", "leader_length", "lateral_offset"], "length"),
    **dict.fromkeys(["latitude", "longitude", "leader_latitude", "leader_longitude"], "angle"),
}


def is_unit(text: str) -> bool:
    return any(squashed(text) in units for units in UNITS.values())


def unit_names(quantity: str) -> dict[float, str]:
    """The usual name of each unit that a quantity can have, by its value in SI units."""
    names: dict[float, str] = {}
    for word, factor in UNITS.get(DIMENSION.get(quantity, ""), {}).items():
        names.setdefault(factor, _WRITTEN.get(word, word))
    return names


def unit_name(quantity: str, unit: float) -> str | None:
    names = unit_names(quantity).items()
    return next((name for factor, name in names if math.isclose(factor, unit)), None)
