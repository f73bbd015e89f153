"""When to brake hard. It is assumed, since everyday recordings hold no emergencies.

    target >= min(fallback(situation; gap factor at most 1), -2 m/s²)

So a driver who prefers long gaps does not brake hard to regain one. Nor does one who has just left
the closest regime: unless the gap is closing, that regime's gap counts as safe.

At a few metres the IDM also calls for full braking where a little would do. So a driver brakes at
most 1.5 times as hard as would stop it behind a leader that brakes fully, and at most halfway from
that to full braking.
"""

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.fallback import fallback_mps2
from fhmm_core.driving.stages.free_road import BRAKING_MPS2
from fhmm_core.driving.stages.gap_factor import regime_gap_m, usual_gap_m
from fhmm_core.driving.state import Situation
from fhmm_core.support.compiled import inlined

_CLOSING_MPS = 2.0
_MOST_OVERBRAKING, _SPARE_M = 1.5, 0.5


@inlined
def brake_as_needed(behaviour: Behaviour, seen: Situation, target_mps2: float) -> float:
    if target_mps2 >= -BRAKING_MPS2:
        return target_mps2
    factor = min(seen.gap_factor, 1.0)
    if behaviour.regimes_set_gap:
        closest = regime_gap_m(behaviour, 0, seen.speed_mps) / usual_gap_m(
            behaviour, seen.speed_mps
        )
        calm = min(max(1.0 - seen.relative_speed_mps / _CLOSING_MPS, 0.0), 1.0)
        factor *= 1.0 - calm * max(1.0 - closest, 0.0)
    needed_mps2 = fallback_mps2(behaviour, seen, factor)
    leader_mps = seen.speed_mps - seen.relative_speed_mps
    room_m = seen.gap_m - _SPARE_M + leader_mps**2 / (2 * behaviour.max_braking_mps2)
    if behaviour.has_starts and room_m > 0.0:
        stopping_mps2 = seen.speed_mps**2 / (2 * room_m)
        if stopping_mps2 < behaviour.max_braking_mps2:
            halfway_mps2 = (stopping_mps2 + behaviour.max_braking_mps2) / 2
            needed_mps2 = max(needed_mps2, -min(_MOST_OVERBRAKING * stopping_mps2, halfway_mps2))
    return max(target_mps2, min(needed_mps2, -BRAKING_MPS2))


@inlined
def full_braking_mps2(behaviour: Behaviour) -> float:
    """The target whose immediate share is full braking. More would only wind up the lag."""
    return -behaviour.max_braking_mps2 / behaviour.lag.idm
