"""Setting the speed of SUMO's cars, step by step, from the model's drivers."""

from typing import Any

import numpy as np
import traci.constants as tc

from fhmm_core.driving.drivers import Drivers

# Signals, right of way and limits stay SUMO's; its bounds on acceleration and braking are lifted.
_SPEED_MODE = 0b11001
_LOOK_AHEAD_M = 250.0
_WATCHED = (tc.VAR_SPEED, tc.VAR_ALLOWED_SPEED, tc.VAR_LANE_ID, tc.VAR_LANEPOSITION, tc.VAR_LEADER)


class Controller:
    def __init__(self, connection: Any, drivers: Drivers) -> None:
        self.cars = 0
        self._sumo, self._drivers = connection, drivers
        self._step_s = connection.simulation.getDeltaT()
        self._min_gap_m: dict[str, float] = {}
        self._ignored: dict[str, str] = {}

    def step(self) -> dict[str, Any]:
        """Command the next speeds, and return what was seen and decided, by column."""
        vehicle = self._sumo.vehicle
        for name in self._sumo.simulation.getDepartedIDList():
            self._take(name)
        arrived = self._sumo.simulation.getArrivedIDList()
        self._drivers.remove(arrived)
        for name in arrived:
            del self._min_gap_m[name], self._ignored[name]

        seen = vehicle.getAllSubscriptionResults()
        ids = [name for name, values in seen.items() if values[tc.VAR_LANE_ID]]
        speed_mps = np.array([seen[name][tc.VAR_SPEED] for name in ids])
        gap_m, relative_speed_mps = np.full(len(ids), np.inf), np.full(len(ids), np.nan)
        for car, name in enumerate(ids):
            leader, distance_m = seen[name][tc.VAR_LEADER] or ("", 0.0)
            if leader:
                gap_m[car] = distance_m + self._min_gap_m[name]  # SUMO leaves minGap out
                relative_speed_mps[car] = speed_mps[car] - seen[leader][tc.VAR_SPEED]
            if leader != self._ignored[name]:  # else SUMO's own model would erase short headways
                vehicle.setParameter(name, "carFollowModel.ignoreIDs", leader)
                self._ignored[name] = leader

        limit_mps = [seen[name][tc.VAR_ALLOWED_SPEED] for name in ids]
        acceleration_mps2 = self._drivers.step(
            ids, speed_mps, relative_speed_mps, gap_m, self._step_s, limit_mps
        )
        for name, later in zip(ids, speed_mps + acceleration_mps2 * self._step_s, strict=True):
            vehicle.setSpeed(name, max(later, 0.0))
        return {
            "vehicle_id": ids,
            "lane_id": [seen[name][tc.VAR_LANE_ID] for name in ids],
            "lane_position_m": [seen[name][tc.VAR_LANEPOSITION] for name in ids],
            "speed_mps": speed_mps,
            "acceleration_mps2": acceleration_mps2,
            "gap_m": np.where(np.isinf(gap_m), np.nan, gap_m),
            "relative_speed_mps": relative_speed_mps,
            "regime": self._drivers.regimes(ids),
            "scenario": self._drivers.scenarios(ids),
        }

    def _take(self, name: str) -> None:
        vehicle = self._sumo.vehicle
        vehicle.setSpeedMode(name, _SPEED_MODE)
        vehicle.subscribe(name, _WATCHED, parameters={tc.VAR_LEADER: ("d", _LOOK_AHEAD_M)})
        self._min_gap_m[name], self._ignored[name] = vehicle.getMinGap(name), ""
        self.cars += 1
