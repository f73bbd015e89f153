"""SUMO's list of vehicles, kept up by arrivals and departures, since asking for it is slow."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Mapping

import numpy as np

from fhmm_core.support.arrays import Integers
from sumo_plugin.connection.link import Events, Link
from sumo_plugin.control.cars import NOBODY


class Roster:
    def __init__(self, link: Link) -> None:
        self.changed, self._link, self._holds = True, link, False
        self._ids: list[str] = []  # sorted, as in SUMO
        self._rows = array("q")  # of each, at the last `take`

    def follow(self, before: Events, now: Events) -> None:
        """During a teleport, or after a script's changes, the events do not explain the list."""
        self.changed |= bool(now.departed or now.arrived)
        if not self._holds:
            return
        for name in now.arrived:
            place = slice(bisect_left(self._ids, name), bisect_right(self._ids, name))
            del self._ids[place], self._rows[place]
        for name in now.departed:
            self._ids.insert(row := bisect_left(self._ids, name), name)
            self._rows.insert(row, NOBODY)
        expected = len(self._ids), before.inserted + len(now.departed)
        if now.teleported or (now.running, now.inserted) != expected:
            self.ask_anew()

    def ask_anew(self) -> None:
        self.changed, self._holds = True, False

    def take(self, row_of: Mapping[str, int], now: Events) -> tuple[tuple[str, ...], Integers]:
        """Return the ids, and their rows at the last call.

        A vehicle that has just departed had none, even if one of the same id has just gone.
        """
        if not self._holds:
            self._ids, departed = list(self._link.vehicle_ids()), set(now.departed)
            rows = (NOBODY if name in departed else row_of.get(name, NOBODY) for name in self._ids)
            self._rows = array("q", rows)
        before, self._rows = np.array(self._rows), array("q", np.arange(len(self._ids)).tobytes())
        self.changed, self._holds = False, True
        return tuple(self._ids), before
