"""A small assistant: it warns of a collision, and then brakes.

Both depend on how hard the car would have to brake to stay behind its leader.
"""

import math

from fhmm_idm import Intervention, View

WARNING_MPS2, BRAKING_MPS2, FULL_BRAKING_MPS2 = 5.0, 6.0, 9.0
SPARE_M, LATENCY_S = 0.5, 0.3  # what it leaves, and how long its sensor and brakes take
SMOOTHING_S = 0.3  # of the leader's speed, whose noise would otherwise look like braking


def emergency_brake(view: View) -> Intervention:
    memory, closing_mps = view.memory, view.relative_speed_mps
    if math.isinf(view.gap_m):  # nothing is seen, so start afresh with whatever comes next
        memory.clear()
        return Intervention()

    leader_mps = view.speed_mps - closing_mps
    smooth_mps = memory.get("smooth_mps", leader_mps)
    leader_braking_mps2 = (smooth_mps - leader_mps) / max(SMOOTHING_S, view.step_s)
    memory["smooth_mps"] = smooth_mps - leader_braking_mps2 * view.step_s

    room_m = max(view.gap_m - SPARE_M - closing_mps * LATENCY_S, 0.01)
    needed_mps2 = closing_mps**2 / (2 * room_m) if closing_mps > 0 else 0.0
    if closing_mps > 0.3 and leader_braking_mps2 > 1:  # assume that it goes on until it stands
        room_m += leader_mps**2 / (2 * leader_braking_mps2)
        needed_mps2 = max(needed_mps2, view.speed_mps**2 / (2 * room_m))

    memory["braking"] = needed_mps2 > BRAKING_MPS2 or (closing_mps > 0 and memory.get("braking"))
    return Intervention(
        acceleration_mps2=-FULL_BRAKING_MPS2 if memory["braking"] else None,
        warning=needed_mps2 > WARNING_MPS2,
    )
