"""Making room. A commanded speed would silence the cooperation in SUMO's lane-change model."""

import numpy as np
import traci.constants as tc

from fhmm_core.compiled import Flags
from sumo_plugin.traffic import NOBODY, Traffic

# SUMO's direction of a lane change, and its code for the blocking followers on that side.
_SIDES = ((1, 0b100), (-1, 0b101))


def negotiating(traffic: Traffic) -> Flags:
    """The vehicles that must change lanes urgently, and the followers that block them."""
    merging = traffic.cars["merging"]
    rows = np.flatnonzero(traffic.due | (merging & traffic.on_road))
    names, involved = traffic.names(rows), np.zeros(len(merging), bool)
    merging[:] = False
    for direction, blocking_followers in _SIDES:
        states = traffic.link.read("getLaneChangeState", names, direction)
        state = np.array([after_commands for _, after_commands in states], np.int64)
        wanted = tc.LCA_URGENT | (tc.LCA_LEFT if direction > 0 else tc.LCA_RIGHT)
        urgent = state & (wanted | tc.LCA_UNKNOWN) == wanted
        merging[rows[urgent]] = True
        from_behind = traffic.names(rows[urgent & (state & tc.LCA_BLOCKED_BY_FOLLOWER > 0)])
        found = traffic.link.read("getNeighbors", from_behind, blocking_followers)
        blockers = traffic.rows(name for followers in found for name, _ in followers)
        involved[blockers[blockers != NOBODY]] = True
    return np.asarray(involved | merging)
