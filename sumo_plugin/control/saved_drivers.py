"""The drivers in SUMO's saved states: each one is a parameter of its vehicle, as a line of JSON."""

import json
import math
import zlib
from typing import Any

from fhmm_core.driving.pool import Pool

PARAMETER = "fhmm-idm.driver"
FORMAT_VERSION = 2

# The fields of `DriverState` that are kept, and what a sound value lies between.
_RANGES = {
    "driver_effect": (-10, 10),
    "drift": (-10, 10),
    "from_rest_mps2": (0, 100),
    "wait_s": (0, 1e6),
    "clear_for_s": (-10, float("inf")),
    "intended_mps2": (-1e9, 1e9),
}


def describe(pool: Pool, slot: int, acceleration_mps2: float) -> str:
    """The acceleration is the one for the step that is to come."""
    driver: Any = pool.drivers[slot]
    values = {name: driver[name].item() for name in ("behaviour", "state", "queued", *_RANGES)}
    values["discharge_weight"] = driver["situation"]["discharge_weight"].item()
    if math.isnan(values["intended_mps2"]):  # it has never set a speed, as under SUMO's control
        values["intended_mps2"] = 0.0
    head = {"format_version": FORMAT_VERSION, "model": pool.fingerprint}
    return json.dumps(
        head | values | {"acceleration_mps2": acceleration_mps2}, separators=(",", ":")
    )


def resume(pool: Pool, slot: int, text: str, step_s: float) -> bool:
    """Turn a new driver into the one described, unless that is damaged or another model's."""
    driver: Any = pool.drivers[slot]
    try:
        saved = _migrated(json.loads(text), pool, driver)
        if (saved["format_version"], saved["model"]) != (FORMAT_VERSION, pool.fingerprint):
            return False
        ranges = _RANGES | {"discharge_weight": (0, 1), "acceleration_mps2": (-100, 100)}
        ranges |= {
            "behaviour": (0, pool.draws - 1),
            "state": (0, pool.states - 1),
            "queued": (0, 1),
        }
        if not all(low <= saved[name] <= high for name, (low, high) in ranges.items()):
            return False
    except (ValueError, TypeError, KeyError, RecursionError):
        return False
    driver["situation"]["discharge_weight"] = saved["discharge_weight"]
    for name in ranges.keys() - {"discharge_weight"}:
        driver[name] = saved[name]
    driver["regime"] = driver["state"] // pool.scenarios
    driver["until_decision_s"] = step_s  # it had decided on that step already
    return True


def _migrated(saved: Any, pool: Pool, new_driver: Any) -> Any:
    """Version 1 knows its model by theta alone, which `match` leaves as it is.

    So its wait may be another model's. The new driver keeps its own if this model is a matched one,
    or if the seed has made it the same person, whose wait is then the right one in any case.
    """
    theta = pool.model.draws.theta.astype("<f8")
    if saved["format_version"] != 1 or saved["model"] != zlib.crc32(theta.tobytes()):
        return saved
    if pool.model.flow_match or saved["from_rest_mps2"] == new_driver["from_rest_mps2"] > 0:
        saved["wait_s"] = new_driver["wait_s"]
    return saved | {"format_version": FORMAT_VERSION, "model": pool.fingerprint}
