"""Drivers who crash as people do: with no response, a late one or a weak one.

Each keeps its speed, or the acceleration that it was given, until the TTC falls to its own
threshold. It then builds up its braking as the careful driver does, and goes on while it closes in.
`alarmed_s` counts the time since that moment, and so is negative before it.
"""

import math

from fhmm_core.support.compiled import inlined, uncounted
from fhmm_scenarios.engines.careful import speed_lost_mps
from fhmm_scenarios.engines.trace import Run, Trace

_ROUNDING_MPS = 1e-9


@uncounted
def respond(trace: Trace, run: Run, step: int, car: int, ahead: int, gap_m: float) -> None:
    speed_mps, step_s = trace[step, car].speed_mps, run.step_s
    alarmed_s = trace[step, car].alarmed_s if step > run.onset else -math.inf
    closing_mps = speed_mps - trace[step, ahead].speed_mps
    if step >= run.onset and run.response_ttc_s > 0.0 and closing_mps > 0.0:
        until_s = max(gap_m / closing_mps - run.response_ttc_s, 0.0)
        if until_s < step_s:
            alarmed_s = max(alarmed_s, -until_s)
    kept_mps2 = max(run.follower_acceleration_mps2, -run.max_braking_mps2) * (step >= run.onset)
    later_mps, later_s = speed_mps + min(kept_mps2, 0.0) * step_s, alarmed_s + step_s
    if later_s > 0.0 and gap_m < math.inf:
        braking_mps2 = min(run.response_braking_mps2, run.max_braking_mps2)
        lost_mps = speed_lost_mps(later_s, 0.0, braking_mps2)
        lost_mps -= speed_lost_mps(max(alarmed_s, 0.0), 0.0, braking_mps2)
        later_mps = min(max(speed_mps - lost_mps, trace[step + 1, ahead].speed_mps), later_mps)
    elif kept_mps2 > 0.0:  # its foot stays on the throttle, until something slows the car
        gained_mps = kept_mps2 * step_s
        last_mps = speed_mps - trace[max(step - 1, 0), car].speed_mps
        if step == run.onset or last_mps > gained_mps - _ROUNDING_MPS:
            later_mps += gained_mps
    trace[step + 1, car].speed_mps, trace[step + 1, car].alarmed_s = max(later_mps, 0.0), later_s


@inlined
def heed_warning(trace: Trace, run: Run, step: int, car: int) -> None:
    """One who responds at all does so a reaction time after a warning, at the latest."""
    if run.response_ttc_s > 0.0:
        later = trace[step + 1, car]
        later.alarmed_s = max(later.alarmed_s, run.step_s - run.reaction_time_s)
