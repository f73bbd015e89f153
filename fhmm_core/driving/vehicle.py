"""What each driver remembers, as an array of records, and its own random numbers."""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from fhmm_core.compiled import inlined
from fhmm_core.data.table import STEP_RANGE_S
from fhmm_core.driving.behaviour import POSTERIOR_DRAWS, Record, Records
from fhmm_core.driving.rules import MAX_REACTION_TIME_S

SIGHTINGS = math.ceil(MAX_REACTION_TIME_S / STEP_RANGE_S[0]) + 2

VEHICLE = np.dtype(
    [
        ("behaviour", np.int64),
        ("random", np.uint64),
        ("decisions", np.int64),
        ("state", np.int64),
        ("regime", np.int64),
        ("until_decision_s", np.float64),
        ("acceleration_mps2", np.float64),  # held until the next decision
        ("intended_mps2", np.float64),  # the same before physical limits; NaN at first
        ("target_mps2", np.float64),
        ("situation", np.float64, 5),  # at the last decision
        ("outside", np.bool_),  # the last decision was mostly the fallback rule's
        ("guarded", np.bool_),  # the guard cut the last step's acceleration
        ("distance_m", np.float64),
        ("scenario_weights", np.float64, 10),  # scratch
        ("sightings", np.float64, (SIGHTINGS, 2)),  # a ring of the leader's position and speed
    ],
    align=True,
)


def random_streams(seed: int, names: Iterable[str]) -> np.ndarray:
    """A stream for each name, so that a driver does not depend on who else is driving."""
    prefix = seed.to_bytes(8, "little")
    texts = (prefix + name.encode(errors="surrogatepass") for name in names)
    return np.frombuffer(b"".join(hashlib.blake2b(t, digest_size=8).digest() for t in texts), "<u8")


def new_vehicles(count: int) -> Records:
    return np.zeros(count, VEHICLE)


@inlined
def reset(vehicle: Record, stream: np.uint64) -> None:
    """Make the record a new driver, with a posterior draw of its own."""
    vehicle.random = stream
    vehicle.behaviour = int(uniform(vehicle) * POSTERIOR_DRAWS)
    vehicle.decisions = 0
    vehicle.state = vehicle.regime = -1
    vehicle.until_decision_s = vehicle.distance_m = 0.0
    vehicle.intended_mps2 = np.nan
    vehicle.outside = vehicle.guarded = False


@inlined
def uniform(vehicle: Record) -> float:
    """The driver's next number in [0, 1), by SplitMix64."""
    vehicle.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (vehicle.random ^ (vehicle.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
