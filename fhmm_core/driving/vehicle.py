"""What each driver remembers, as an array of records, and its own random numbers."""

import hashlib
import math
from collections.abc import Iterable

import numpy as np

from fhmm_core.data.episodes import STEP_RANGE_S
from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.driving.rules import MAX_REACTION_TIME_S
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, inlined

SIGHTINGS = math.ceil(MAX_REACTION_TIME_S / STEP_RANGE_S[0]) + 2
_BELL_BOUND = 3.0
_LEAST_ACCEPTED = 0.5  # of the usual gap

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
        ("lasting", np.float64),  # with the drift, the log of its own factor on s0 and T
        ("drift", np.float64),
        ("situation", np.float64, 6),  # at the last decision
        ("outside", np.bool_),  # the last decision lay outside the calibrated range
        ("guarded", np.bool_),  # the guard cut the last step's acceleration
        ("distance_m", np.float64),
        ("expected_leader_m", np.float64),  # one that is much nearer has cut in
        ("scenario_weights", np.float64, 10),  # scratch
        ("sighted", np.int64),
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
def reset(vehicle: Record, behaviours: Records, stream: np.uint64) -> None:
    """Make the record a new driver, with a posterior draw and a taste in gaps of its own."""
    vehicle.random = stream
    vehicle.behaviour = int(uniform(vehicle) * len(behaviours))
    behaviour = behaviours[vehicle.behaviour]
    vehicle.lasting = behaviour["lasting_sd"] * bell(vehicle)
    vehicle.drift = behaviour["drift_sd"] * bell(vehicle)
    vehicle.decisions = vehicle.sighted = 0
    vehicle.state = vehicle.regime = -1
    vehicle.until_decision_s = vehicle.distance_m = 0.0
    vehicle.intended_mps2, vehicle.expected_leader_m = np.nan, -np.inf
    vehicle.outside = vehicle.guarded = False


@inlined
def condition_on_gap(
    vehicle: Record, behaviour: Record, speed_mps: float, gap_m: float, noise: float
) -> None:
    """Turn a new driver into one who might have been seen keeping this gap (Matheron's rule).

    The `noise` of that sighting is a `bell` number.
    """
    lasting, drift = behaviour.lasting_sd**2, behaviour.drift_sd**2
    variance = lasting + drift + behaviour.sighting_sd**2
    furthest = _BELL_BOUND * math.sqrt(lasting + drift)
    seen = min(max(_log_gap_ratio(behaviour, speed_mps, gap_m), -furthest), furthest)
    surprise = seen - vehicle.lasting - vehicle.drift - behaviour.sighting_sd * noise
    vehicle.lasting += lasting / variance * surprise
    vehicle.drift += drift / variance * surprise


@exact
def draw_state(vehicle: Record, behaviour: Record, probabilities: Floats) -> None:
    """Draw among the states that the driver can be in, which leaves out empty labels."""
    new_driver = behaviour.transition[len(probabilities) ** 2 :]
    total = 0.0
    for state in range(len(probabilities)):
        total += probabilities[state] * (new_driver[state] > 0)
    remaining = uniform(vehicle) * total
    for state in range(len(probabilities)):
        if remaining >= 0.0 and probabilities[state] > 0 and new_driver[state] > 0:
            vehicle.state, vehicle.regime = state, state // behaviour.scenarios
            remaining -= probabilities[state]


@inlined
def put_up_with_gap(vehicle: Record, behaviour: Record, speed_mps: float, gap_m: float) -> None:
    """Accept a short gap to a new leader for now. The drift then restores the driver's own.

    People relax like this after a lane change. Without it, every merge would start a jam.
    """
    if behaviour.drift_sd > 0.0:
        accepted = max(_log_gap_ratio(behaviour, speed_mps, gap_m), math.log(_LEAST_ACCEPTED))
        vehicle.drift = min(vehicle.drift, accepted - vehicle.lasting)


@inlined
def _log_gap_ratio(behaviour: Record, speed_mps: float, gap_m: float) -> float:
    usual_m = behaviour.usual_standing_gap_m + behaviour.usual_headway_s * speed_mps
    return math.log(max(gap_m / usual_m, 1e-9))


@inlined
def next_gap_factor(vehicle: Record, behaviour: Record) -> float:
    """Let the driver's taste drift for one model step, and return its factor on s0 and T."""
    if behaviour.drift_sd > 0.0:
        kept = behaviour.drift_kept
        step = behaviour.drift_sd * math.sqrt(12 * (1 - kept**2)) * (uniform(vehicle) - 0.5)
        vehicle.drift = kept * vehicle.drift + step
    return math.exp(vehicle.lasting + vehicle.drift)


@inlined
def bell(vehicle: Record) -> float:
    """Nearly a standard normal number, but bounded: no driver is absurd."""
    return 2 * (uniform(vehicle) + uniform(vehicle) + uniform(vehicle)) - _BELL_BOUND


def bell_quantiles(levels: Floats) -> Floats:
    """Those of `bell`, for choosing a driver's taste instead of drawing it."""
    total = np.linspace(0, 1.5, 3001)  # of three uniform numbers, up to their median
    below = (total**3 - 3 * np.maximum(total - 1, 0) ** 3) / 6
    lower = 2 * np.interp(np.minimum(levels, 1 - levels), below, total) - _BELL_BOUND
    return np.where(levels < 0.5, lower, -lower)


@inlined
def uniform(vehicle: Record) -> float:
    """The driver's next number in [0, 1), by SplitMix64."""
    vehicle.random += np.uint64(0x9E3779B97F4A7C15)
    bits = (vehicle.random ^ (vehicle.random >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53
