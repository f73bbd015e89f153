"""Every value of the driver that a fit does not give, with its unit, its meaning and its origin.

The stages read this record as `behaviour.parameters`, and the plugin as `traffic.parameters`. It is
internal: users cannot set it, and the model file does not hold it. In a meaning, "it" is the
driver. Tolerances, and how often the plugin asks SUMO, stay with the code that uses them.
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
    comfortable_acceleration_mps2: float = _assumed(
        1.5, "m/s²", "The fallback rule has this a_max."
    )
    comfortable_braking_mps2: float = _assumed(2.0, "m/s²", "Any braking up to this is calm.")

    # Perception
    allows_for_long_steps: bool = _assumed(True, "", "It makes up for a simulator's long step.")
    foreseen_mps2: float = _assumed(3.0, "m/s²", "It foresees up to this leader's acceleration.")
    fade_distance: float = _assumed(2.0, "sd", "The fallback fades in across this distance.")
    new_leader_jump_m: float = _assumed(2.0, "m", "A leader that jumps further is another car.")
    least_accepted_share: float = _assumed(0.5, "", "It accepts cut-ins down to this of its gap.")

    # Following
    least_time_gap_steps: float = _assumed(0.75, "steps", "Its time gap is at least this.")
    catch_up_factor: float = _assumed(
        1.1, "", "With no limit, it wants this of the leader's speed."
    )
    alarming_closing_mps: float = _assumed(
        2.0, "m/s", "When closing like this, it trusts no short gap."
    )
    most_overbraking: float = _assumed(1.5, "", "It brakes at most this times what is needed.")
    braking_spare_m: float = _assumed(0.5, "m", "Hard braking aims to leave this gap.")

    # The free road
    has_own_start: bool = _assumed(
        True, "", "It has its own wait, acceleration and way to the limit."
    )
    most_speed_factor_sds: float = _assumed(2.0, "sd", "The factor on the limit is cut off here.")
    firmness_mps2: float = _assumed(4.0, "m/s²", "This a_max settles the car at the speed limit.")
    nearly_free_share: float = _assumed(0.85, "", "Above this share of a_max, the road is free.")

    # Noise
    noisy_from_mps: float = _assumed(0.3, "m/s", "Below it the noise fades, to none at rest.")
    fallback_noise_share: float = _assumed(0.2, "", "The fallback keeps this of smooth noise.")

    # Stopping
    before_the_line_m: float = _assumed(1.2, "m", "It stops this far before a line.")
    firm_stop_mps2: float = _assumed(1.5, "m/s²", "Above this, a stop overrules lag and noise.")
    room_to_speed_up_m: float = _assumed(10.0, "m", "With less, it moves up more gently.")
    stop_overbraking: float = _assumed(1.2, "", "A stop takes at most this times what it needs.")
    leader_stands_mps: float = _assumed(1.0, "m/s", "A slower leader is approached as a stop.")
    approaching_mps: float = _assumed(2.0, "m/s", "At a slower approach the IDM fades back in.")
    arrived_share: float = _assumed(0.25, "", "Below this of that speed, only the IDM drives.")
    urgent_mps2: float = _assumed(4.0, "m/s²", "A stop that needs this much is an emergency.")

    # Moving off, and the close following of a queue that discharges
    standing_mps: float = _assumed(0.1, "m/s", "A slower car stands.")
    leader_moves_mps: float = _assumed(0.3, "m/s", "A faster leader has moved off.")
    worth_moving_m: float = _assumed(3.0, "m", "A standing driver moves up for this much room.")
    getting_going_mps2: float = _assumed(2.1, "m/s²", "A leader is taken to move off like this.")
    head_start_steps: float = _assumed(
        0.1, "steps", "At a long step, its wait is this much shorter."
    )
    discharge_weight: float = _assumed(0.9, "", "Close following begins with this weight.")
    discharge_lasts_s: float = _assumed(30.0, "s", "That weight fades with this time constant.")
    discharge_ends_s: float = _assumed(2.0, "s", "The weight fades this fast if the queue stalls.")
    crawl_mps: float = _assumed(8.0, "m/s", "A slower queue is a slow one.")
    crawl_mps2: float = _assumed(0.9, "m/s²", "A slow queue that gains less has stalled.")
    slowing_mps2: float = _assumed(-0.7, "m/s²", "A queue that slows like this has stalled.")
    under_way_mps: float = _assumed(1.8, "m/s", "Close following sets in at this leader's speed.")
    standing_gap_given_up: float = _assumed(0.5, "", "Close following takes this share off s0.")

    # The driver `human`, beside its fitted `HumanFactors`
    peripheral_rad_s: float = _assumed(0.09, "rad/s", "It notices such looming while looking away.")
    peripheral_sd: float = _assumed(0.2, "", "Its logarithm has this sd between drivers.")
    leader_width_m: float = _assumed(1.8, "m", "This width sets the angle that a leader fills.")
    looking_back_s: float = _assumed(0.2, "s", "It looks back this long after noticing.")
    warning_reaction_s: float = _assumed(0.7, "s", "It looks back this long after a warning.")
    wary_s: float = _assumed(3.0, "s", "It stays wary this long after a warning.")
    braking_seen_s: float = _assumed(0.15, "s", "It sees a leader's braking with this lag.")
    hardest_seen_mps2: float = _assumed(10.0, "m/s²", "It takes no leader to brake harder.")
    alarm_spare_m: float = _assumed(1.0, "m", "An alarmed driver aims to leave this gap.")
    most_braking_sds: float = _assumed(2.0, "sd", "Its habits of braking are cut off here.")
    slow_span_mps: float = _assumed(3.0, "m/s", "Everyday braking eases over this span of speed.")
    wary_onset_mps2: float = _assumed(1.5, "m/s²", "Needing this alarms a wary driver.")
    alarm_over_mps2: float = _assumed(1.0, "m/s²", "An alarm ends once less braking is needed.")
    release_mps3: float = _assumed(6.0, "m/s³", "It lets go of the brake at this rate.")

    # The collision guard
    guard_margin_m: float = _assumed(0.25, "m", "The guard keeps a stop with this gap possible.")

    # In SUMO
    heavy_gap_factor: float = _parameter(
        1.4,
        "",
        "Trucks and buses keep gaps this many times as long.",
        "assumed; 15 NGSIM trucks kept 1.55 times the gaps of I-80's cars",
    )
    look_ahead_m: float = _assumed(250.0, "m", "It sees leaders and signals this far.")
    yellow_braking_mps2: float = _assumed(3.0, "m/s²", "It stops for a yellow if this is enough.")
    least_decel_mps2: float = _sumos(3.0, "m/s²", "A type's lower decel is raised to this.")
    usual_decel_mps2: float = _sumos(4.5, "m/s²", "A type's lower decel bounds its braking.")
    taking_a_gap_mps2: float = _sumos(2.6, "m/s²", "It accelerates like this into a gap.")
    min_gap_stiffness: float = _assumed(3.0, "", "It sees the room beyond minGap times this.")
    falling_back_mps2: float = _assumed(3.0, "m/s²", "It brakes like this to let a car in.")
    waiting_mps: float = _assumed(0.5, "m/s", "A slower car stands waiting to change lanes.")

    # Under SUMO's control, and in exported types
    regime_look_ahead_m: float = _assumed(100.0, "m", "A leader this near bears on the regime.")
    tau_rate: float = _assumed(0.06, "s/s", "Its tau changes at most this fast.")
    entry_braking_mps2: float = _assumed(3.0, "m/s²", "A new car's gaps allow for such braking.")
    least_tau_s: float = _assumed(0.4, "s", "Its tau is at least this, and the step.")
    most_tau_s: float = _assumed(4.0, "s", "Its tau is at most this.")
    least_min_gap_m: float = _assumed(1.0, "m", "Its minGap is at least this.")
    most_min_gap_m: float = _assumed(5.0, "m", "Its minGap is at most this.")
    least_usual_speed_mps: float = _assumed(5.0, "m/s", "Gaps are matched at no lower speed.")
    queue_speed_share: float = _assumed(0.9, "", "A queue discharges at this share of the limit.")
    capacity_speed_share: float = _assumed(0.8, "", "Busy traffic runs at this share of the limit.")
    least_span_mps: float = _assumed(4.0, "m/s", "Those two speeds are at least this far apart.")
    start_up_factor: float = _assumed(1.04, "", "Export scales tau, as Krauss starts at once.")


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
