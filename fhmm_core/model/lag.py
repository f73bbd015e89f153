"""How a driver's acceleration follows the IDM's: a share of it at once, and the rest with a lag."""

import math
from typing import NamedTuple

from fhmm_core.support.compiled import inlined


class Lag(NamedTuple):
    """The weights that docs/model.md calls rho, w0 and w1."""

    last_acceleration: float
    idm: float
    last_idm: float


def lag_weights(memory_s: float, immediate_share: float, step_s: float) -> Lag:
    rho = math.exp(-step_s / memory_s) if memory_s else 0.0
    return Lag(rho, 1.0 - rho + rho * immediate_share, -rho * immediate_share)


@inlined
def lagged_mps2(lag: Lag, last_mps2: float, idm_mps2: float, last_idm_mps2: float) -> float:
    return lag.last_acceleration * last_mps2 + lag.idm * idm_mps2 + lag.last_idm * last_idm_mps2
