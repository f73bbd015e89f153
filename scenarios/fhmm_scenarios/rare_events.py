"""Where a cell's collisions are, by the cross-entropy method.

Each round keeps the tenth of its runs with the least TTC, and moves the draws to their mean. These
runs have random numbers of their own and enter no estimate, which therefore stays unbiased.
"""

import numpy as np

from fhmm_core.compiled import Floats
from fhmm_scenarios.batches import measures, stage
from fhmm_scenarios.plan import Batch, Plan
from fhmm_scenarios.sampling import dimensions, draw, log_density_ratio

RUNS_A_ROUND, MOST_ROUNDS = 500, 8
_KEPT_SHARE = 0.1
_LEAST_PROGRESS = 0.02  # of the TTC, from one round to the next
_FURTHEST = 8.0  # standard deviations; beyond them lies less than 1e-15


def find_shift(plan: Plan, driver_and_cell: tuple[int, int]) -> tuple[Floats, int]:
    """The shift, and the runs that it took. It is zero where collisions are common."""
    driver, cell = driver_and_cell
    batch = Batch(driver, range(cell, cell + 1), range(RUNS_A_ROUND))
    shift, level_before_s = np.zeros(len(dimensions(plan))), np.inf
    for round_ in range(1, MOST_ROUNDS + 1):
        draws = draw(plan, batch, f"search {round_}")
        staged = stage(plan, batch, draws := draws._replace(normal=draws.normal + shift))
        ttc_s = measures(plan, driver, staged)["least_ttc_s"]
        level_s = np.quantile(ttc_s, _KEPT_SHARE, method="lower") if len(ttc_s) else np.inf
        stuck = not level_s < (1 - _LEAST_PROGRESS) * level_before_s
        if stuck or (level_s == 0 and round_ == 1) or ttc_s.min() == ttc_s.max() > 0:
            break
        kept = draws.normal[staged.feasible][ttc_s <= level_s]
        log_weight = -log_density_ratio(kept, shift)
        shift = np.average(kept, axis=0, weights=np.exp(log_weight - log_weight.max()))
        shift *= min(1, _FURTHEST / np.linalg.norm(shift))
        if (level_before_s := level_s) == 0:
            break
    return shift, round_ * RUNS_A_ROUND
