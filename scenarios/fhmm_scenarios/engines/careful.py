"""A reference driver, modelled on the careful and competent one of UN R157."""

from fhmm_core.support.compiled import inlined

REACTION_TIME_S = 0.75
COASTING_MPS2 = 0.4
JERK_MPS3 = 12.65
MAX_BRAKING_MPS2 = 7.59294  # 0.774 g
_ROUNDING = 1e-6


@inlined
def is_alarmed(speed_mps: float, ahead_mps: float, ahead_mps2: float) -> bool:
    """By a car ahead that is slower, stands, or slows by more than coasting."""
    braking = ahead_mps2 < -COASTING_MPS2 - _ROUNDING
    return braking or ahead_mps == 0.0 or speed_mps - ahead_mps > _ROUNDING


@inlined
def speed_lost_mps(alarmed_s: float, reaction_time_s: float, max_braking_mps2: float) -> float:
    """It coasts while it reacts, and then brakes harder and harder up to its limit."""
    extra_mps2 = max(max_braking_mps2 - COASTING_MPS2, 0.0)
    braking_s = max(alarmed_s - reaction_time_s, 0.0)
    rising_s = min(braking_s, extra_mps2 / JERK_MPS3)
    braked_mps = JERK_MPS3 * rising_s**2 / 2 + extra_mps2 * (braking_s - rising_s)
    return COASTING_MPS2 * alarmed_s + braked_mps
