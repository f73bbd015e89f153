"""A small assistant: it warns of a collision, and then brakes.

Both depend on how hard the car would have to brake to stay behind its leader.
"""

from fhmm_idm import Intervention, View

WARNING_MPS2, BRAKING_MPS2, FULL_BRAKING_MPS2 = 5.0, 6.0, 9.0


def emergency_brake(view: View) -> Intervention:
    leader_mps, closing = view.speed_mps - view.relative_speed_mps, view.relative_speed_mps > 0.3
    leader_braking_mps2 = (view.memory.get("leader_mps", leader_mps) - leader_mps) / view.step_s
    view.memory["leader_mps"] = leader_mps

    room_m = max(view.gap_m - 1, 0.1)
    needed_mps2 = view.relative_speed_mps**2 / (2 * room_m) if closing else 0.0
    if closing and leader_braking_mps2 > 1:  # assume that the leader goes on until it stands
        room_m += leader_mps**2 / (2 * leader_braking_mps2)
        needed_mps2 = max(needed_mps2, view.speed_mps**2 / (2 * room_m))

    braking = needed_mps2 > BRAKING_MPS2 or (closing and view.memory.get("braking"))
    view.memory["braking"] = braking
    return Intervention(
        acceleration_mps2=-FULL_BRAKING_MPS2 if braking else None,
        warning=needed_mps2 > WARNING_MPS2,
    )
