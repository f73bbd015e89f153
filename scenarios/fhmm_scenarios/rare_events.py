"""Where a cell's collisions are, by the cross-entropy method.

Each round keeps the tenth of its runs with the least time headway, or its collisions once it has
enough, and moves the draws to their mean. (The least TTC leads to drivers who creep up to a
standing car, and the greatest DRAC away from tailgaters.) These runs have random numbers of their
own, and enter no estimate.
"""

import numpy as np

from fhmm_core.support.arrays import Floats
from fhmm_scenarios.batches import measures, stage
from fhmm_scenarios.plan import Batch, Plan
from fhmm_scenarios.sampling import dimensions, draw, log_density_ratio

RUNS_A_ROUND, MOST_ROUNDS = 500, 8
_KEPT_SHARE = 0.1
_ENOUGH_COLLISIONS = 15
_FURTHEST = 8.0  # standard deviations; beyond them lies less than 1e-15


def find_shift(plan: Plan, driver_and_cell: tuple[int, int]) -> tuple[Floats, int]:
    """The shift, and the runs that it took. It is zero where collisions are common."""
    driver, cell = driver_and_cell
    batch = Batch(driver, range(cell, cell + 1), range(RUNS_A_ROUND))
    shift, found = np.zeros(len(dimensions(plan))), 0
    for round_ in range(1, MOST_ROUNDS + 1):
        draws = draw(plan, batch, f"search {round_}")
        staged = stage(plan, batch, draws := draws._replace(normal=draws.normal + shift))
        headway_s = measures(plan, driver, staged).least_headway_s  # 0 in a collision
        enough = np.count_nonzero(headway_s == 0) >= _ENOUGH_COLLISIONS
        if len(np.unique(headway_s.round(6))) < 2 or (enough and round_ == 1):
            break
        level_s = 0 if enough else np.quantile(headway_s, _KEPT_SHARE, method="lower")
        kept = draws.normal[staged.feasible][headway_s <= level_s]
        weight = np.exp(-log_density_ratio(kept, shift))
        # A few heavy runs would throw the mean about. On the way, a cap also lengthens the stride.
        cap = weight.mean() * np.sqrt(len(weight)) / 2 if enough else np.quantile(weight, 0.75)
        shift = np.average(kept, axis=0, weights=np.minimum(weight, cap))
        shift *= min(1, _FURTHEST / np.linalg.norm(shift))
        if (found := found + int(enough)) == 2:
            break
    return shift, round_ * RUNS_A_ROUND
