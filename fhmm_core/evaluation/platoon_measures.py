"""Whether drivers who follow each other make the recorded traffic.

Where no platoons were recorded, they drive a standard ring, which real rings can be compared with.
"""

from copy import copy

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.data.platoons import Stretch
from fhmm_core.evaluation.baselines import Baseline
from fhmm_core.rollout import traffic
from fhmm_core.rollout.traffic import Platoon
from fhmm_core.support.arrays import Floats

MOST_ROWS = 200_000
FIGURES = (*traffic.FIGURES, "growth")
COLUMNS = (
    *("platoon_error", "platoon_minutes"),
    *(f"{source}_{name}" for source in ("platoon", "recorded") for name in FIGURES),
    *("ring_speed_mps", "ring_oscillation_share", "ring_standing_share"),
)
RING_CARS, RING_GAP_M, _RING_S = 20, 8.0, 400.0  # like the Arizona ring
# On three recorded rings, with different people and densities. The first is of the mean speed.
REAL_OSCILLATION_SHARES, REAL_STANDING_SHARES = (0.24, 0.31), (0.0, 0.02)
_LEAST_OSCILLATION_MPS = 0.01


def driven(driver: Baseline, platoon: Platoon, seed: int) -> tuple[Floats, Floats]:
    """The (run, step, car) speeds and gaps. A baseline is told what the model is told."""
    if driver.weighers and not platoon.is_long:
        weights = driver.weighers[0](platoon.episodes, platoon.rows[0])
        platoon = copy(platoon)
        platoon.trials = platoon.trials._replace(draw_weights=weights)
    generator = np.random.default_rng([seed, int(platoon.rows[0, 0])])
    return platoon.drive(driver.behaviours, traffic.RUNS, generator)


def platoon_figures(trials: list[tuple[Baseline, Platoon]], seed: int) -> dict[str, float]:
    """A baseline is fitted anew for each half of the recordings, so each platoon has its driver."""
    recorded = traffic.Traffic(platoons := [platoon for _, platoon in trials])
    simulated = [each.by_car(*driven(driver, each, seed)) for driver, each in trials]
    typical = np.array(list(map(Platoon.typical, platoons, simulated)))
    figures = [recorded.error(typical), recorded.minutes]
    for values, by_car in (
        (typical, simulated),
        (recorded.recorded, map(Platoon.recorded, platoons)),
    ):
        growth = np.ma.masked_invalid(list(map(_growth, platoons, by_car)))
        mean_growth = np.ma.filled(np.ma.average(growth, weights=recorded.weights), np.nan)
        figures += [*(recorded.weights @ values), float(mean_growth)]
    return dict(zip(COLUMNS, figures, strict=False))


def oscillations_mps(platoon: Platoon, by_car: Floats) -> Floats:
    """The (run, car) oscillation, beginning with the head car's if there is one."""
    own_mps = by_car[..., traffic.OSCILLATION]
    return (
        own_mps if platoon.ring else np.insert(own_mps, 0, platoon.head_oscillation_mps(), axis=1)
    )


def _growth(platoon: Platoon, by_car: Floats) -> float:
    """The share by which the oscillation grows from car to car. A ring has no front or rear."""
    if platoon.ring:
        return np.nan
    typical_mps = np.median(oscillations_mps(platoon, by_car), axis=0).clip(_LEAST_OSCILLATION_MPS)
    return float(np.expm1(np.polyfit(np.arange(len(typical_mps)), np.log(typical_mps), 1)[0]))


def standard_ring(step_s: float) -> Platoon:
    """Cars that start from rest. With even gaps, drivers with no noise would never make a wave."""
    steps = round(_RING_S / step_s)
    rows, ids = np.arange(RING_CARS * steps), tuple(map(str, range(RING_CARS)))
    gaps_m = RING_GAP_M * np.random.default_rng(0).permutation(np.linspace(0.75, 1.25, RING_CARS))
    at_rest = Episodes(
        ids=ids,
        offsets=np.arange(RING_CARS + 1) * steps,
        step_s=step_s,
        start_time_s=np.zeros(RING_CARS),
        situation=np.outer([0.0, 0.0, 1.0], gaps_m.repeat(steps)),
        acceleration_mps2=np.zeros(len(rows)),
        acceleration_derived=np.zeros(len(rows), bool),
        drivers=ids,
    )
    return Platoon(at_rest, Stretch("standard ring", rows.reshape(RING_CARS, -1).T.copy(), True))


def ring_figures(drivers: list[Baseline], step_s: float, seed: int) -> dict[str, float]:
    ring = standard_ring(step_s)
    found = ring.typical(np.vstack([ring.by_car(*driven(each, ring, seed)) for each in drivers]))
    speed_mps, oscillation_mps = found[[traffic.SPEED, traffic.OSCILLATION]]
    share = oscillation_mps / speed_mps if speed_mps else np.nan
    return dict(zip(COLUMNS[-3:], (speed_mps, share, found[traffic.STANDING]), strict=True))
