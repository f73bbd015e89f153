"""Recording the driven cars' trajectories in the worker, and turning them into lines of CSV."""

import math
from functools import cache

import numpy as np

from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.compiled import inlined, uncounted
from fhmm_core.support.text_tables import as_text_cell
from sumo_plugin.connection.codec import Bytes, copy_bytes, pieces
from sumo_plugin.control.cars import Cars
from sumo_plugin.control.traffic import Traffic
from sumo_plugin.runner.job import COLUMNS, TEXT_COLUMNS, Trajectories

_IS_TEXT = np.array([name in TEXT_COLUMNS for name in COLUMNS])
_UNIT = 10_000  # CSV has four decimals
_LARGEST, _NUMBER_BYTES = 1e14, 21  # with a sign, a point and a comma
_MOST_CELLS = 50_000  # that are remembered
_ZERO, _POINT, _MINUS, _COMMA, _NEW_LINE = b"0.-,\n"


class Recorder:
    def __init__(self, traffic: Traffic, as_csv: bool) -> None:
        self._traffic, self._as_csv, self.rows = traffic, as_csv, 0
        self._values = np.empty((0, len(COLUMNS)))
        self._names: list[str] = []  # one list of the vehicles after another
        self._listed: tuple[str, ...] | None = None  # the last of them

    def record(self, time_s: float) -> None:
        ids, cars = self._traffic.ids, self._traffic.cars
        if ids is not self._listed:
            self._names += ids
            self._listed = ids
        if self.rows + len(ids) > len(self._values):
            self._values = np.resize(self._values, (2 * (self.rows + len(ids)), len(COLUMNS)))
        self.rows += _tabulate(cars, time_s, len(self._names) - len(ids), self._values[self.rows :])

    def take(self) -> Trajectories | bytes | None:
        """Hand over what was recorded since the last call."""
        values, names = self._values[: self.rows], self._names
        self.rows, self._names, self._listed = 0, [], None
        if not len(values):
            return None
        values[:, COLUMNS.index("lane_id")] += len(names)
        texts = [*names, *self._traffic.lane_ids]
        if self._as_csv:
            return csv_lines(Trajectories(values, texts))
        return Trajectories(values.copy(), texts)


def csv_lines(trajectories: Trajectories) -> bytes:
    values, texts = trajectories
    if _cell.cache_info().currsize > max(_MOST_CELLS, 2 * len(texts)):
        _cell.cache_clear()
    cells, sizes = pieces(list(map(_cell, texts)))
    lines = np.empty(len(values) * (len(COLUMNS) * _NUMBER_BYTES + 3 * sizes.max()), np.uint8)
    size = _write_lines(values, _IS_TEXT, np.frombuffer(cells, np.uint8), sizes.cumsum(), lines)
    return lines[:size].tobytes()


@cache
def _cell(text: str) -> bytes:
    return b'"%s"' % as_text_cell(text).replace('"', '""').encode()


@uncounted
def _tabulate(cars: Cars, time_s: float, first_name: int, values: Floats) -> int:
    """Write the `COLUMNS` of each driven car, and count the rows."""
    count = 0
    for row in range(len(cars)):
        car = cars[row]
        if car.driven:
            line, count = values[count], count + 1
            line[0], line[1], line[2], line[3] = time_s, first_name + row, car.lane, car.position_m
            line[4], line[5] = car.speed_mps, car.acceleration_mps2
            line[6] = line[7] = line[8] = math.nan
            if car.gap_m < math.inf:
                line[6], line[7] = first_name + car.leader, car.gap_m
                line[8] = car.speed_mps - cars[car.leader].speed_mps
            line[9], line[10] = car.regime, car.scenario
    return count


@uncounted
def _write_lines(
    values: Floats, is_text: Flags, cells: Bytes, stops: Integers, lines: Bytes
) -> int:
    at = 0
    for row in range(len(values)):
        for column in range(len(is_text)):
            value = values[row, column]
            if abs(value) < _LARGEST and is_text[column]:
                start = stops[int(value) - 1] if value else 0
                at = copy_bytes(cells, start, stops[int(value)] - start, lines, at)
            elif abs(value) < _LARGEST:
                at = _write_number(value, lines, at)
            lines[at], at = _COMMA, at + 1
        lines[at - 1] = _NEW_LINE
    return at


@inlined
def _write_number(value: float, lines: Bytes, at: int) -> int:
    """Round it, leave out the zeros at its end, and return where it stops."""
    units = round(value * _UNIT)
    if units < 0:
        lines[at], at = _MINUS, at + 1
    whole, fraction = abs(units) // _UNIT, abs(units) % _UNIT
    digits, rest = 1, whole // 10
    while rest:
        digits, rest = digits + 1, rest // 10
    for place in range(digits):
        lines[at + digits - 1 - place], whole = _ZERO + whole % 10, whole // 10
    at += digits
    if fraction:
        lines[at], at = _POINT, at + 1
    while fraction:
        lines[at], at = _ZERO + fraction * 10 // _UNIT, at + 1
        fraction = fraction * 10 % _UNIT
    return at
