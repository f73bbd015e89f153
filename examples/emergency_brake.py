"""A small assistant: it warns of a collision, and then brakes.

fhmm-idm study default glance -o with-aeb --runs 100 --assistant aeb \
    --controller aeb=examples/emergency_brake.py:emergency_brake
"""

from fhmm_idm import Intervention, View

WARNING_TTC_S, BRAKING_TTC_S, BRAKING_MPS2 = 2.6, 1.4, 9.0


def emergency_brake(view: View) -> Intervention:
    closing = view.relative_speed_mps > 0.3
    ttc_s = view.gap_m / view.relative_speed_mps if closing else float("inf")
    view.memory["braking"] = ttc_s < BRAKING_TTC_S or (closing and view.memory.get("braking"))
    return Intervention(
        acceleration_mps2=-BRAKING_MPS2 if view.memory["braking"] else None,
        warning=ttc_s < WARNING_TTC_S,
    )
