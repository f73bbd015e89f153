"""How far ahead a leader still matters: the column `following`, and regimes that it rules out.

    reach = 5 m + 2.3 (s0 + T speed) + speed relative speed / (4 m/s²)

Beyond it, the IDM's braking term is under a fifth. The last term adds the room to match a slower
leader's speed gently. A car is following if its leader is within the usual driver's reach.

With no leader in reach, the IDM only says that the car speeds up. That alone would put a car that
catches up from far behind into a close and brisk regime. So labels of windows rule out each regime
whose own reach is too short, except the one that reaches furthest.
"""

import numpy as np

from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.records import Model, observation_of
from fhmm_core.support.arrays import Flags, Floats
from fhmm_core.support.compiled import exact, pasted

RULED_OUT = -1e6  # a log density
_SPARE_M, _GAPS, _GENTLE_MPS2 = 5.0, 2.3, 2.0


def reach_table(model: Model) -> Floats:
    """A row of (s0, T) for each regime, and a last one for the usual driver.

    A regime that is never ruled out has an endless s0, and an empty one minus that. The closest
    in use is ruled out whenever the car is not following, unless it is the only one.
    """
    table = np.vstack([model.mean.theta, model.typical_theta])[:, 1:3].copy()
    in_use = np.flatnonzero(model.regime_share >= EMPTY_SHARE)
    in_use = in_use[np.argsort(table[in_use] @ [1, model.training.median[0]])]
    table[in_use[0]] = np.minimum(table[in_use[0]], table[-1])
    if observation_of(model).knows_reach:
        table[:-1][model.regime_share < EMPTY_SHARE, 0] = -np.inf
        table[in_use[-1], 0] = np.inf
    else:
        table[:-1, 0] = np.inf
    return table


@pasted
def is_in_reach(
    speed_mps: float, relative_speed_mps: float, gap_m: float, table: Floats, row: int
) -> bool:
    moving_m = speed_mps * (_GAPS * table[row, 1] + relative_speed_mps / (2 * _GENTLE_MPS2))
    return bool(gap_m <= _SPARE_M + _GAPS * table[row, 0] + max(moving_m, 0.0))


@exact
def in_reach(situation: Floats, table: Floats) -> Flags:
    """By (row of the table, situation)."""
    found = np.empty((len(table), situation.shape[1]), np.bool_)
    for row in range(len(table)):
        for n in range(situation.shape[1]):
            found[row, n] = is_in_reach(
                situation[0, n], situation[1, n], situation[2, n], table, row
            )
    return found
