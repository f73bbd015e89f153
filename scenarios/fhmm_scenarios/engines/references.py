"""The reference drivers `rss` and `fsm`, modelled on those of the European Commission's JRC.

Each equation gives the braking that it calls for, in m/s². Both drivers keep their speed for the
reaction time after their first alarm, then reach that braking with a limited jerk.
"""

from fhmm_core.support.compiled import exact, inlined
from fhmm_scenarios.engines.careful import MAX_BRAKING_MPS2

_RSS_ACCELERATION_MPS2, _RSS_BRAKING_MPS2 = 3.0, 6.0
_RSS_SIDE_MARGIN_M, _RSS_SIDEWAYS_MPS2 = 0.3, 1.0
_COMFORTABLE_MPS2, _FIRM_MPS2, _LEADERS_MPS2 = 4.0, 6.0, 7.0
_FSM_MARGIN_M, _FSM_MARGIN_S = 2.0, 0.1


@exact
def rss_braking_mps2(
    speed_mps: float,
    ahead_mps: float,
    gap_m: float,
    side_gap_m: float,
    inward_mps: float,
    reaction_s: float,
) -> float:
    """Responsibility-sensitive safety (Shalev-Shwartz et al. 2017)."""
    later_mps = speed_mps + _RSS_ACCELERATION_MPS2 * reaction_s
    safe_m = (speed_mps + later_mps) / 2 * reaction_s
    safe_m += (later_mps**2 - ahead_mps**2) / (2 * _RSS_BRAKING_MPS2)
    sideways_mps = inward_mps + _RSS_SIDEWAYS_MPS2 * reaction_s
    side_m = _RSS_SIDE_MARGIN_M + (inward_mps + sideways_mps) / 2 * reaction_s
    side_m += sideways_mps**2 / (2 * _RSS_SIDEWAYS_MPS2)
    return MAX_BRAKING_MPS2 if gap_m < safe_m and side_gap_m < side_m else 0.0


@exact
def fsm_braking_mps2(
    speed_mps: float, acceleration_mps2: float, ahead_mps: float, gap_m: float, reaction_s: float
) -> float:
    """The fuzzy safety model (Mattas et al. 2022): its critical grade, else its proactive one."""
    critical = _critical_grade(speed_mps, acceleration_mps2, ahead_mps, gap_m, reaction_s)
    if critical > 0.0:
        return _COMFORTABLE_MPS2 + (_FIRM_MPS2 - _COMFORTABLE_MPS2) * critical
    common_m = speed_mps * reaction_s - ahead_mps**2 / (2 * _LEADERS_MPS2)
    safe_m = common_m + speed_mps**2 / (2 * _COMFORTABLE_MPS2) + _FSM_MARGIN_M
    unsafe_m = common_m + speed_mps**2 / (2 * _FIRM_MPS2)
    return _COMFORTABLE_MPS2 * _grade(gap_m - _FSM_MARGIN_M, safe_m, unsafe_m)


@exact
def fsm_counts_beside(
    closing_mps: float, passing_m: float, side_gap_m: float, inward_mps: float
) -> bool:
    """Whether a car in the next lane will be in the way before it has been passed."""
    if inward_mps <= 0.0 or closing_mps < 0.0:
        return False
    return (side_gap_m / inward_mps - _FSM_MARGIN_S) * closing_mps < passing_m


@inlined
def _critical_grade(
    speed_mps: float, acceleration_mps2: float, ahead_mps: float, gap_m: float, reaction_s: float
) -> float:
    closing_mps = speed_mps - ahead_mps
    if closing_mps <= 0.0:
        return 0.0
    later_mps = closing_mps + max(acceleration_mps2, -_COMFORTABLE_MPS2) * reaction_s
    if later_mps < 0.0:
        return 1.0 if gap_m < closing_mps**2 / (2 * abs(acceleration_mps2)) else 0.0
    closed_m = (closing_mps + later_mps) / 2 * reaction_s
    safe_m = closed_m + later_mps**2 / (2 * _COMFORTABLE_MPS2)
    return _grade(gap_m, safe_m, closed_m + later_mps**2 / (2 * _FIRM_MPS2))


@inlined
def _grade(gap_m: float, safe_m: float, unsafe_m: float) -> float:
    return min(max((safe_m - gap_m) / max(safe_m - unsafe_m, 1e-9), 0.0), 1.0)
