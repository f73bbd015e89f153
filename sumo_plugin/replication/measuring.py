"""What one run is measured by: the outputs that SUMO is asked for, and reading them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from pydantic import BaseModel, ConfigDict
from sumolib.miscutils import parseTime

from sumo_plugin.connection.configuration import LOOPS, Configuration
from sumo_plugin.connection.input_files import read_elements

Site = tuple[str, str]  # its kind, detector or edge, and its id

TRIPS, EDGES, SITES = "fhmm-trips.xml", "fhmm-edges.xml", "fhmm-sites.xml"
MEASURES = {
    "arrivals": "Arrivals",
    "never_ended": "Trips that never ended",
    "never_started": "Trips that never started",
    "travel_time_s": "Travel time (s)",
    "time_loss_s": "Time loss (s)",
    "stops": "Stops a trip",
    "time_spent_s": "Time spent, all trips (s)",
    "emergency_brakings": "Emergency brakings",
    "collisions": "Collisions",
    "teleports": "Teleports",
}
DRIVING_REVISION = 2  # raise it when the same model and settings give other traffic in SUMO
_OWN = "fhmm-idm."  # before the ids of our copies of detectors
_NOT_COPIED = {"id", "file", "period", "freq", "tl", "to", "name"}


class Probes(NamedTuple):
    """Where and how often vehicles are counted."""

    sites: tuple[Site, ...]
    period_s: int


class RunMeasures(BaseModel):
    """A run stores these. All but the passages are from after the warm-up."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    probes: Probes
    begin_s: float
    end_s: float
    figures: dict[str, float]
    edges: dict[
        str, tuple[float, float]
    ]  # the vehicle-seconds spent on each, and the metres driven
    regimes: dict[str, dict[int, int]]  # how often a car was seen in each, on each edge
    passages: dict[str, dict[str, list[int]]]  # by kind and id, in each period
    warnings: list[str]
    revision: int = 1  # the `DRIVING_REVISION` that made it

    def flow_veh_h(self, sites: Iterable[Site], begin_s: float, end_s: float) -> float:
        first, stop = ((t - self.begin_s) / self.probes.period_s for t in (begin_s, end_s))
        periods = slice(round(first), math.ceil(stop - 1e-9))
        counted = (self.passages[kind].get(name, [])[periods] for kind, name in sites)
        return sum(map(sum, counted)) * 3600 / (end_s - begin_s)


def write_probes(
    path: Path, configuration: Configuration, probes: Probes, measured_from_s: float
) -> None:
    """An additional file. The user's detectors are copied, so that their own outputs stay."""
    root, period = ElementTree.Element("additional"), str(probes.period_s)
    whole = {"begin": f"{measured_from_s:.3f}", "excludeEmpty": "true"}
    ElementTree.SubElement(root, "edgeData", whole, id=f"{_OWN}edges", file=EDGES)
    if edges := " ".join(name for kind, name in probes.sites if kind == "edge"):
        counting = {"edges": edges, "period": period, "writeAttributes": "entered departed"}
        ElementTree.SubElement(root, "edgeData", counting, id=f"{_OWN}sites", file=f"edge-{SITES}")
    for name in (name for kind, name in probes.sites if kind == "detector"):
        tag, given = configuration.detectors[name]
        copied = {key: value for key, value in given.items() if key not in _NOT_COPIED}
        tag = LOOPS[0] if tag in LOOPS else tag
        ElementTree.SubElement(root, tag, copied, id=_OWN + name, period=period, file=SITES)
    ElementTree.ElementTree(root).write(path, "utf-8")


def trip_figures(path: Path, measured_from_s: float, end_s: float) -> dict[str, float]:
    """Sum up the trips that were due to start after the warm-up."""
    sums: dict[str, float] = defaultdict(float)

    def element(tag: str, trip: dict[str, str]) -> None:
        if tag != "tripinfo":
            return
        names = "depart", "departDelay", "duration", "timeLoss"
        depart_s, delay_s, duration_s, loss_s = (parseTime(trip[name]) for name in names)
        if (depart_s if depart_s >= 0 else end_s) - delay_s < measured_from_s - 1e-6:
            return
        sums["trips"] += 1
        sums["time_spent_s"] += delay_s + duration_s * (depart_s >= 0)
        if depart_s < 0:
            sums["never_started"] += 1
        elif parseTime(trip["arrival"]) < 0 or trip.get("vaporized"):
            sums["never_ended"] += 1
        else:
            sums["arrivals"] += 1
            sums["travel_time_s"] += duration_s
            sums["time_loss_s"] += loss_s
            sums["stops"] += int(trip["waitingCount"])

    read_elements(path, element)
    figures: dict[str, float] = {n: sums[n] for n in ("arrivals", "never_ended", "never_started")}
    for name in ("travel_time_s", "time_loss_s", "stops"):
        figures[name] = sums[name] / (sums["arrivals"] or math.nan)
    return figures | {"time_spent_s": sums["time_spent_s"] / (sums["trips"] or math.nan)}


def edge_totals(path: Path) -> dict[str, tuple[float, float]]:
    totals = {}

    def element(tag: str, edge: dict[str, str]) -> None:
        if tag == "edge" and "speed" in edge:
            spent_s = float(edge["sampledSeconds"])
            totals[edge["id"]] = spent_s, round(spent_s * float(edge["speed"]), 1)

    read_elements(path, element)
    return totals


def passages(paths: Iterable[Path]) -> dict[str, dict[str, list[int]]]:
    """An edge counts the vehicles that enter it or start on it."""
    found: dict[str, dict[str, list[int]]] = {"edge": {}, "detector": {}}

    def element(tag: str, given: dict[str, str]) -> None:
        if tag == "edge":
            count = int(given["entered"]) + int(given["departed"])
            found["edge"].setdefault(given["id"], []).append(count)
        elif tag == "interval" and "nVehEntered" in given:
            count = int(given.get("nVehContrib", given["nVehEntered"]))  # a loop has the first
            found["detector"].setdefault(given["id"].removeprefix(_OWN), []).append(count)

    for path in paths:
        read_elements(path, element)
    return found
