"""Every value of the driver that a fit does not give, with its unit, its meaning and its origin.

The stages read this record as `behaviour.parameters`, and the plugin as `traffic.parameters`. It is
internal: users cannot set it, and the model file does not hold it.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fhmm_core.model.tuning import Starts


def _parameter(value: float, unit: str, meaning: str, origin: str) -> Any:
    return field(default=value, metadata={"unit": unit, "meaning": meaning, "origin": origin})


_assumed = partial(_parameter, origin="assumed")
_sumos = partial(_parameter, origin="as SUMO's own cars")


@dataclass(frozen=True, kw_only=True)
class DriverParameters:
    # Comfort
    comfortable_acceleration_mps2: float = _assumed(1.5, "m/s²", "The fallback rule's a_max.")
    comfortable_braking_mps2: float = _assumed(2.0, "m/s²", "Anyone brakes this hard at ease.")

    # Perception
    allows_for_long_steps: bool = _assumed(True, "", "It makes up for a simulator's long step.")
    foreseen_mps2: float = _assumed(3.0, "m/s²", "A leader keeps up no more for another step.")
    fade_distance: float = _assumed(2.0, "sd", "The fallback takes over across this distance.")
    new_leader_jump_m: float = _assumed(2.0, "m", "A leader that jumps further is another car.")
    least_accepted_share: float = _assumed(0.5, "", "It accepts so much of a usual gap.")

    # Following
    least_time_gap_steps: float = _assumed(0.75, "steps", "With less, mostly the guard drives.")
    catch_up_factor: float = _assumed(
        1.1, "", "With no limit it wants the leader's speed times this."
    )
    alarming_closing_mps: float = _assumed(2.0, "m/s", "From here a close regime's gap is unsafe.")
    most_overbraking: float = _assumed(1.5, "", "It brakes at most so much of what is needed.")
    braking_spare_m: float = _assumed(0.5, "m", "Hard braking aims to stop this short.")

    # The free road
    has_own_start: bool = _assumed(True, "", "Its wait, free acceleration and speed are its own.")
    most_speed_factor_sds: float = _assumed(2.0, "sd", "The factor on the limit is cut off here.")
    firmness_mps2: float = _assumed(4.0, "m/s²", "A high value eases off only near the limit.")
    nearly_free_share: float = _assumed(0.85, "", "From this share of a_max the road is free.")

    # Noise
    noisy_from_mps: float = _assumed(0.3, "m/s", "Below it the noise fades, to none at rest.")
    fallback_noise_share: float = _assumed(0.2, "", "So much smooth noise stays out of range.")

    # Stopping
    before_the_line_m: float = _assumed(1.2, "m", "It stops this far before a line.")
    firm_stop_mps2: float = _assumed(1.5, "m/s²", "A line that needs more overrules lag and noise.")
    room_to_speed_up_m: float = _assumed(10.0, "m", "With less, it moves up more gently.")
    stop_overbraking: float = _assumed(1.2, "", "This factor on a stop makes up for the lag.")
    leader_stands_mps: float = _assumed(1.0, "m/s", "A slower leader is approached as a stop.")
    approaching_mps: float = _assumed(2.0, "m/s", "At a slower approach the IDM fades back in.")
    arrived_share: float = _assumed(
        0.25, "", "Below this share of that speed, only the IDM drives."
    )
    urgent_mps2: float = _assumed(4.0, "m/s²", "One who needs this much is avoiding a crash.")

    # Moving off
    standing_mps: float = _assumed(0.1, "m/s", "A slower car stands.")
    leader_moves_mps: float = _assumed(0.3, "m/s", "A faster leader has moved off.")
    worth_moving_m: float = _assumed(3.0, "m", "A standing driver moves up for so much room.")
    getting_going_mps2: float = _assumed(2.1, "m/s²", "Leaders gain this in their first second.")
    head_start_steps: float = _assumed(0.1, "steps", "This makes up for a long step's longer gaps.")
    discharge_weight: float = _assumed(0.9, "", "The discharge rule begins with this weight.")
    discharge_lasts_s: float = _assumed(30.0, "s", "That weight fades with this time constant.")
    discharge_ends_s: float = _assumed(2.0, "s", "It fades with this one if the queue stalls.")
    crawl_mps: float = _assumed(8.0, "m/s", "A queue stalls below both this and the next.")
    crawl_mps2: float = _assumed(0.9, "m/s²", "A slow queue that gains less has stalled.")
    slowing_mps2: float = _assumed(-0.7, "m/s²", "A queue that slows like this has stalled.")
    under_way_mps: float = _assumed(1.8, "m/s", "The rule sets in from this leader's speed.")
    standing_gap_given_up: float = _assumed(0.5, "", "The rule takes this share off s0.")

    # The driver `human`, beside its fitted `HumanFactors`
    peripheral_rad_s: float = _assumed(0.09, "rad/s", "It notices such looming while looking away.")
    peripheral_sd: float = _assumed(0.2, "", "Drivers differ so much in that logarithm.")
    leader_width_m: float = _assumed(1.8, "m", "This width sets the angle that a leader fills.")
    looking_back_s: float = _assumed(0.2, "s", "It looks back so long after noticing.")
    warning_reaction_s: float = _assumed(0.7, "s", "It looks back so long after a warning.")
    wary_s: float = _assumed(3.0, "s", "It stays wary so long after a warning.")
    braking_seen_s: float = _assumed(0.15, "s", "It sees a leader's braking with this lag.")
    hardest_seen_mps2: float = _assumed(10.0, "m/s²", "It believes no harder braking.")
    alarm_spare_m: float = _assumed(1.0, "m", "Braking after an alarm aims this short.")
    most_braking_sds: float = _assumed(2.0, "sd", "Its habits of braking are cut off here.")
    slow_span_mps: float = _assumed(3.0, "m/s", "Its everyday limit changes over this span.")
    wary_onset_mps2: float = _assumed(1.5, "m/s²", "Needing this alarms a wary driver.")
    alarm_over_mps2: float = _assumed(1.0, "m/s²", "An alarm ends once less braking is needed.")
    release_mps3: float = _assumed(6.0, "m/s³", "It lets go of the brake at this rate.")

    # The collision guard
    guard_margin_m: float = _assumed(0.25, "m", "The car can always stop this short.")

    # In SUMO
    heavy_gap_factor: float = _parameter(
        1.4,
        "",
        "Trucks and buses keep so much longer gaps.",
        "assumed; 15 NGSIM trucks kept 1.55 times the gaps of I-80's cars",
    )
    look_ahead_m: float = _assumed(250.0, "m", "It sees leaders and signals this far.")
    yellow_braking_mps2: float = _assumed(
        3.0, "m/s²", "It stops for a yellow light if this will do."
    )
    least_decel_mps2: float = _sumos(3.0, "m/s²", "A type's lower decel is raised to this.")
    usual_decel_mps2: float = _sumos(4.5, "m/s²", "A type's lower decel bounds its braking.")
    taking_a_gap_mps2: float = _sumos(2.6, "m/s²", "It takes a gap in other traffic like this.")
    min_gap_stiffness: float = _assumed(3.0, "", "Near minGap, the gap seems to shrink so fast.")
    falling_back_mps2: float = _assumed(3.0, "m/s²", "It falls back like this to let a car in.")
    waiting_mps: float = _assumed(0.5, "m/s", "A slower car stands waiting to change lanes.")

    # Under SUMO's control, and in exported types
    regime_look_ahead_m: float = _assumed(100.0, "m", "A leader this near bears on the regime.")
    tau_rate: float = _assumed(0.06, "s/s", "Its tau changes at most this fast.")
    entry_braking_mps2: float = _assumed(3.0, "m/s²", "Its first gaps leave room for this.")
    least_tau_s: float = _assumed(0.4, "s", "Its tau is at least this, and the step.")
    most_tau_s: float = _assumed(4.0, "s", "Its tau is at most this.")
    least_min_gap_m: float = _assumed(1.0, "m", "Its minGap is at least this.")
    most_min_gap_m: float = _assumed(5.0, "m", "Its minGap is at most this.")
    least_usual_speed_mps: float = _assumed(5.0, "m/s", "The gaps are matched at this or more.")
    queue_speed_share: float = _assumed(0.9, "", "A queue discharges at so much of the limit.")
    capacity_speed_share: float = _assumed(0.8, "", "Busy traffic has so much of the limit.")
    least_span_mps: float = _assumed(4.0, "m/s", "Those two speeds are this far apart.")
    start_up_factor: float = _assumed(1.04, "", "This on tau makes up for Krauss's instant start.")


DEFAULT_PARAMETERS = DriverParameters()
# These values switch off the rules that need a model's `Starts`, or came with them.
_WITHOUT_STARTS = replace(
    DEFAULT_PARAMETERS,
    allows_for_long_steps=False,
    most_overbraking=math.inf,
    has_own_start=False,
    firmness_mps2=DEFAULT_PARAMETERS.comfortable_acceleration_mps2,
    nearly_free_share=math.inf,
    leader_stands_mps=0.0,
    discharge_weight=0.0,
)


def driver_parameters(starts: Starts | None) -> DriverParameters:
    return _WITHOUT_STARTS if starts is None else DEFAULT_PARAMETERS
