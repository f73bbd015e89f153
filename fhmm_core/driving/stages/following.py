"""The following law: the acceleration that a driver aims for, behind a leader or on a free road.

    target = IDM(situation; regime, gap factor) - gain relative speed min((s0 + T v) / s, 1)
    fallback = a_max min(1 - (v / desired speed)^4, 1 - (s* / s)^2)

The regime's IDM is learned. Its response to the relative speed vanishes as the car slows, though
people's does not, and waves in slow traffic would then grow too fast. So a gain on it is tuned.

Outside the calibrated range, the target is the fallback. That is IDM+ (Schakel et al. 2010), with
the data's usual gaps; its other values are assumed. A driver sees its leader once a simulation
step, so at a long step it keeps a time gap of at least most of one.

Hard braking is assumed, since everyday recordings hold no emergencies:

    target >= min(fallback(situation; gap factor at most 1), -comfortable braking)

So a driver who prefers long gaps does not brake hard to regain one. Nor does one who has just left
the closest regime: unless the gap is closing, that regime's gap counts as safe. At a few metres the
IDM also calls for full braking where a little would do. So with the braking `stopping` that would
just stop the car behind a leader that brakes fully,

    target >= -min(most overbraking * stopping, (stopping + full braking) / 2)

Where there is room, the driver speeds up at its own free acceleration, and keeps to the limit:

    target <= min(free acceleration, max(firmness (1 - (v / limit)^4), -comfortable braking))
"""

import math

from fhmm_core.driving.behaviour import (
    Behaviour,
    full_braking_mps2,
    regime_gap_m,
    speed_matching_mps2,
    usual_gap_m,
)
from fhmm_core.driving.state import Situation
from fhmm_core.model.idm import Theta, idm_acceleration, regime_theta
from fhmm_core.support.compiled import clipped, exact, inlined


@inlined
def follow(behaviour: Behaviour, own: Theta, seen: Situation) -> float:
    v_f, s0, headway_s, a_max, b = own
    least_s = behaviour.parameters.least_time_gap_steps * seen.coarse_step_s
    headway_s = max(headway_s, least_s / seen.gap_factor)
    speed_mps, closing_mps, factor = seen.speed_mps, seen.relative_speed_mps, seen.gap_factor
    if seen.falls_back:
        if behaviour.regimes_set_gap:  # so the driver keeps their regime's gap out here too
            factor *= (s0 + headway_s * speed_mps) / usual_gap_m(behaviour, speed_mps)
        target = _fallback_mps2(behaviour, seen, factor)
    else:
        theta = Theta(v_f, s0 * factor, headway_s * factor, a_max, b)
        target = idm_acceleration(speed_mps, closing_mps, seen.gap_m, theta, True)
        target = _speed_up(behaviour, seen, target, a_max)
        target += speed_matching_mps2(behaviour, speed_mps, closing_mps, seen.gap_m, theta)
    return max(target, full_braking_mps2(behaviour))


@exact
def _fallback_mps2(behaviour: Behaviour, seen: Situation, gap_factor: float) -> float:
    parameters = behaviour.parameters
    desired_mps = seen.limit_mps
    if desired_mps == math.inf:
        catching_up_mps = parameters.catch_up_factor * (seen.speed_mps - seen.relative_speed_mps)
        desired_mps = max(behaviour.free_speed_mps, catching_up_mps)
    s0, headway_s = behaviour.usual_standing_gap_m, behaviour.usual_headway_s
    a_max, b = parameters.comfortable_acceleration_mps2, parameters.comfortable_braking_mps2
    theta = Theta(math.inf, s0 * gap_factor, headway_s * gap_factor, a_max, b)
    following = idm_acceleration(seen.speed_mps, seen.relative_speed_mps, seen.gap_m, theta, True)
    following = _speed_up(behaviour, seen, following, a_max)
    return min(following, _free_road_mps2(behaviour, seen, desired_mps))


@inlined
def brake_as_needed(behaviour: Behaviour, seen: Situation, target_mps2: float) -> float:
    parameters = behaviour.parameters
    if target_mps2 >= -parameters.comfortable_braking_mps2:
        return target_mps2
    factor = min(seen.gap_factor, 1.0)
    speed_mps = seen.speed_mps
    full_mps2 = behaviour.max_braking_mps2
    if behaviour.regimes_set_gap:
        closest = regime_gap_m(behaviour, 0, speed_mps) / usual_gap_m(behaviour, speed_mps)
        calm = clipped(1.0 - seen.relative_speed_mps / parameters.alarming_closing_mps, 0.0, 1.0)
        factor *= 1.0 - calm * max(1.0 - closest, 0.0)
    needed_mps2 = _fallback_mps2(behaviour, seen, factor)
    leader_mps = speed_mps - seen.relative_speed_mps
    room_m = seen.gap_m - parameters.braking_spare_m + leader_mps**2 / (2 * full_mps2)
    stopping_mps2 = speed_mps**2 / (2 * room_m)
    if parameters.most_overbraking < math.inf and room_m > 0.0 and stopping_mps2 < full_mps2:
        most_mps2 = min(
            parameters.most_overbraking * stopping_mps2, (stopping_mps2 + full_mps2) / 2
        )
        needed_mps2 = max(needed_mps2, -most_mps2)
    return max(target_mps2, min(needed_mps2, -parameters.comfortable_braking_mps2))


@inlined
def _speed_up(behaviour: Behaviour, seen: Situation, idm_mps2: float, a_max: float) -> float:
    """Blend the IDM into the free acceleration where the leader hardly counts.

    Following data put a_max near 1 m/s², since it also sets how firmly a gap is held.
    """
    nearly_free = behaviour.parameters.nearly_free_share
    if idm_mps2 <= nearly_free * a_max:
        return idm_mps2
    weight = (idm_mps2 / a_max - nearly_free) / (1.0 - nearly_free)
    return idm_mps2 + weight * max(seen.free_acceleration_mps2 - idm_mps2, 0.0)


@inlined
def keep_to_limit(behaviour: Behaviour, regime: int, seen: Situation, target_mps2: float) -> float:
    parameters = behaviour.parameters
    if behaviour.has_starts:
        return min(target_mps2, _free_road_mps2(behaviour, seen, seen.limit_mps))
    if seen.limit_mps == math.inf:
        return target_mps2
    a_max = max(
        regime_theta(behaviour.theta, regime).a_max, parameters.comfortable_acceleration_mps2
    )
    return min(target_mps2, _settling_mps2(behaviour, seen, seen.limit_mps, a_max))


@inlined
def _free_road_mps2(behaviour: Behaviour, seen: Situation, desired_mps: float) -> float:
    settling_mps2 = _settling_mps2(behaviour, seen, desired_mps, behaviour.parameters.firmness_mps2)
    return min(seen.free_acceleration_mps2, settling_mps2)


@inlined
def _settling_mps2(
    behaviour: Behaviour, seen: Situation, desired_mps: float, a_max: float
) -> float:
    free = idm_acceleration(
        seen.speed_mps, 0.0, 1.0, Theta(desired_mps, 0.0, 0.0, a_max, 1.0), True
    )
    return max(free, -behaviour.parameters.comfortable_braking_mps2)
