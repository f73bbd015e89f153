"""Recognising a column by its header: the quantity, whose it is, and the unit."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from fhmm_core.data.rows.layout import QUANTITIES
from fhmm_core.data.rows.units import BRACKETS, DIMENSION, UNITS, is_unit, squashed
from fhmm_core.support.errors import InputError

# Words after the bar are weaker: a header made of others wins.
_WORDS = {
    "leader": "leader lead leading lv preceding preceeding predecessor precede prec pre ahead | "
    "front target object obj obstacle l",
    "follower": "follower fav fv ego subject host own sv | following follow foll f",
    "vehicle": "vehicle veh car track agent | driver participant",
    "time": "time timestamp datetime elapsed clock t | timestep date utc epoch seconds secs",
    "frame": "frame | step tick sample",
    "speed": "speed velocity vel spd v | vx",
    "acceleration": "acceleration accel acc a | ax",
    "gap": "gap clearance ivs drel | range distance dist",
    "spacing": "spacing | headway dhw",
    "position": "position pos | x xloc station odometer chainage kilopost east easting",
    "y": "| y yloc north northing",
    "latitude": "latitude lat",
    "longitude": "longitude lng",
    "lateral": "lateral transversal",
    "offset": "offset",
    "length": "length len",
    "difference": "relative rel difference diff delta d",
    "closing": "closing approach approaching",
    "opening": "opening",
    "rate": "rate",
    "id": "id number no nr num index idx name",
    "episode": "episode pair trajectory traj | event case trip segment run",
    "platoon": "platoon",
    "recording": "recording | site location scene dataset",
    "road": "link edge road section | street direction carriageway",
    "lane": "lane",
    "class": "class | type category",
    "": "to of in the space spatial bumper net longitudinal long lon local gps radar wheel can "
    "smoothed smooth filter filtered traffic measured real actual true observed obs recorded "
    "unix stamp inter cf center centre centroid utm kf",
}
_MEANING = {
    word: (meaning, weak + (meaning in ("", "follower")) / 4)
    for meaning, words in _WORDS.items()
    for weak, part in enumerate(words.split("|"))
    for word in part.split()
}
_MEANING |= dict.fromkeys(["global", "sim", "simulation", "simulated", "raw"], ("", 0.375))
_ALONE = {  # beside a quantity, these only qualify it
    **dict.fromkeys(["lon", "long"], "longitude"),
    **dict.fromkeys(["center", "centre", "centroid"], "position"),
}
_QUANTITIES = {
    "time": "time, time id",
    "frame": "frame, frame id, time frame",
    "speed": "speed, position speed",
    "speed_y": "speed y",
    "leader_speed": "leader speed",
    "relative_speed": "difference speed, leader difference speed",
    "closing_speed": "closing speed, closing rate",
    "opening_speed": "opening speed, gap rate",
    "acceleration": "acceleration",
    "gap": "gap, leader gap, difference gap",
    "spacing": "spacing, leader spacing, gap spacing, difference position",
    "position": "position, lane position",
    "leader_position": "leader position",
    "y": "y, position y",
    "leader_y": "leader y, leader position y",
    "latitude": "latitude",
    "longitude": "longitude",
    "leader_latitude": "leader latitude",
    "leader_longitude": "leader longitude",
    "lateral_offset": "lateral, lateral offset, gap lateral, gap latitude, latitude offset, "
    "difference y, lateral leader offset, gap lateral leader, lateral leader position",
    "length": "length, length speed",  # v is also short for vehicle
    "leader_length": "leader length",
    "vehicle_id": "id, ",
    "leader_id": "leader, leader id",
    "episode_id": "episode, episode id",
    "platoon_id": "platoon id",
    "platoon_position": "platoon position",
    "recording": "recording, recording id",
    "road": "road, road id",
    "lane": "lane, lane id",
    "class": "class, class speed",
}
_QUANTITY = {
    frozenset(meanings.split()): quantity
    for quantity, choices in _QUANTITIES.items()
    for meanings in choices.split(",")
}
_SIGNS = {"closing_speed": 1, "opening_speed": -1}
_DRIVER = re.compile(r"(driver|participant|subject)(id|no|nr|num|number|name|code)?")
_PIXELS = re.compile(r"(?i)[(\[{]\s*(px|pix)")
_MAX_CHARACTERS = 60


@dataclass(frozen=True)
class Meaning:
    quantity: str
    unit: float | None = None
    """In SI units."""
    sign: int | None = None
    """Of a relative speed: 1 if it is follower minus leader."""
    weakness: float = 0


@lru_cache(maxsize=4096)
def recognise(header: str) -> Meaning | None:
    """A header counts only if all of it is understood, so `speed_limit` is no speed."""
    whole = squashed(header)
    if len(whole) > _MAX_CHARACTERS or _PIXELS.search(header):
        return None
    remark = BRACKETS.search(header)
    if remark and is_unit(remark[1]):  # it wins over a unit in the name, as under a row of units
        meaning = recognise(header[: remark.start()])
        unit = meaning and unit_in(header, meaning.quantity)
        return replace(meaning, unit=unit) if meaning and unit else None
    for cut in range(1, len(whole)):
        if is_unit(whole[cut:]) and (meaning := _meaning(whole[:cut], whole[cut:])):
            return meaning
    return _meaning(whole, None) or (remark and _meaning(squashed(header[: remark.start()]), None))


def names_the_driver(header: str) -> bool:
    return bool(_DRIVER.fullmatch(squashed(header)))


def named(name: str) -> Meaning:
    """What the NAME of a --column means."""
    if names_the_driver(name):
        return Meaning("driver_id")
    if (meaning := Meaning(name) if name in QUANTITIES else recognise(name)) is None:
        names = ", ".join([*QUANTITIES, *_SIGNS])
        raise InputError(f"--column knows no {name!r}; the names are {names}.")
    return meaning


def unit_in(header: str, quantity: str) -> float | None:
    """The unit at the end of a header in any language."""
    units = UNITS.get(DIMENSION.get(quantity, ""), {})
    tails = [squashed(header[mark.end() :]) for mark in re.finditer(r"[\W_]+", header[:200])]
    if remark := BRACKETS.search(header):
        tails.insert(0, squashed(remark[1]))
    return next((units[tail] for tail in tails if tail in units), None)


def _meaning(text: str, unit: str | None) -> Meaning | None:
    words = ("gap",) if text == "s" else _words(text)
    if not words or text in ("l", "f"):
        return None
    meanings = {_MEANING[word][0] for word in words} - {""}
    roles = {_MEANING[word][0] for word in words if word != "l"}
    if "l" in words and roles in ({"leader"}, {"follower"}):
        meanings = roles | {"length"}  # as in l_leader
    if meanings <= {"follower", "vehicle", "leader"}:
        meanings |= {_ALONE[word] for word in words if word in _ALONE}
    quantity = _QUANTITY.get(frozenset(meanings - {"follower", "vehicle"}))
    if quantity is None or not meanings:
        return None
    sign = _SIGNS.get(quantity)
    quantity = "relative_speed" if sign else quantity
    units = UNITS.get(DIMENSION.get(quantity, ""), {})
    if unit is not None and unit not in units:
        return None
    weakness = sum(_MEANING[word][1] for word in words) + (meanings == {"id"}) / 8 + (text == "s")
    return Meaning(quantity, units.get(unit or ""), sign, weakness)


@lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...] | None:
    """The fewest known words that spell `text`."""
    if not text:
        return ()
    splits = [
        (text[:cut], *rest)
        for cut in range(len(text), 0, -1)
        if text[:cut] in _MEANING and (rest := _words(text[cut:])) is not None
    ]
    return min(splits, key=len, default=None)
