"""Following the leader by the regime's IDM, whose parameters are learned.

    target = (1 - w) IDM(situation; regime, gap factor) + w fallback(situation)

The fallback weight w is 0 well inside the calibrated range. A driver sees its leader once a
simulation step. Where that is longer than the model's, it keeps a time gap of at least 3/4 step.
"""

from fhmm_core.driving.behaviour import Behaviour
from fhmm_core.driving.stages.emergency import full_braking_mps2
from fhmm_core.driving.stages.fallback import fallback_mps2
from fhmm_core.driving.stages.free_road import speed_up
from fhmm_core.driving.stages.gap_factor import usual_gap_m
from fhmm_core.driving.stages.moving_off import while_discharging
from fhmm_core.driving.state import Situation
from fhmm_core.model.idm import Theta, idm_acceleration, regime_theta
from fhmm_core.support.compiled import inlined

_LEAST_TIME_GAP_STEPS = 0.75  # with less, a close follower would be driven mostly by the guard


@inlined
def follow(behaviour: Behaviour, regime: int, seen: Situation) -> float:
    v_f, s0, headway_s, a_max, b = while_discharging(
        behaviour, seen, regime_theta(behaviour.theta, regime)
    )
    headway_s = max(headway_s, _LEAST_TIME_GAP_STEPS * seen.coarse_step_s / seen.gap_factor)
    theta = Theta(v_f, s0 * seen.gap_factor, headway_s * seen.gap_factor, a_max, b)
    floor = full_braking_mps2(behaviour)
    target = idm_acceleration(seen.speed_mps, seen.relative_speed_mps, seen.gap_m, theta, True)
    target = max(speed_up(behaviour, seen, target, a_max), floor)
    if seen.fallback_weight > 0.0:
        factor = seen.gap_factor
        if behaviour.regimes_set_gap:  # so the driver keeps their regime's gap out here too
            factor *= (s0 + headway_s * seen.speed_mps) / usual_gap_m(behaviour, seen.speed_mps)
        fallback = max(fallback_mps2(behaviour, seen, factor), floor)
        target += seen.fallback_weight * (fallback - target)
    return target
