"""What is added to a posterior for driving: tuning, starts and a match. Labels use none of it."""

from typing import Any, NamedTuple, Self

from fhmm_core.support.arrays import Floats

# The model file and the summary keep the names under which these two fields were released.
_RELEASED_NAMES = {"driver_effect_sd": "lasting_sd", "observation_sd": "sighting_sd"}
_FIELD_NAMES = {released: name for name, released in _RELEASED_NAMES.items()}


class _Tuning(NamedTuple):
    theta_factor: Floats  # (regime, parameter), on every posterior draw
    sigma_factor: float
    memory_s: float
    immediate_share: float
    driver_effect_sd: float = 0.0
    drift_sd: float = 0.0  # of an Ornstein-Uhlenbeck process
    drift_time_s: float = 1.0
    # One recorded row shows ln(gap / usual gap): those two, plus observation noise of this sd.
    observation_sd: float = 1.0
    usual_standing_gap_m: float = 2.0
    usual_headway_s: float = 1.5
    # The next five are 0, and so without effect, where the regimes do not set the gap.
    accepted_share: float = 0.0  # of a first gap's unexplained part, which the driver keeps a while
    noise_period_s: float = 0.0  # with the next two, what makes the noise smooth
    noise_damping_s: float = 0.0
    noise_smoothing_s: float = 0.0
    trusted_roughness: float = 0.0  # a rougher history is too noisy to show the noise's course
    relative_speed_gain_per_s: float = 0.0  # beside the IDM's own response


class Tuning(_Tuning):
    """A driver's s0 and T are the regime's times exp(per-driver effect + drift)."""

    lasting_sd = property(lambda self: self.driver_effect_sd)
    sighting_sd = property(lambda self: self.observation_sd)

    def _replace(self, **changes: Any) -> Self:
        return super()._replace(**{_FIELD_NAMES.get(k, k): v for k, v in changes.items()})


STORED_TUNING_NAMES = tuple(_RELEASED_NAMES.get(name, name) for name in Tuning._fields)


class TuningOutcome(NamedTuple):
    """What to know about the search. Without platoons, the traffic is unchecked."""

    on_bounds: tuple[str, ...]  # the names of the tuned values that a bound held
    platoon_error: float | None


class SingleIdm(NamedTuple):
    """The plain IDM that follows the training data best, for simulators that can run no more."""

    theta: Floats  # (parameter,)
    gap_factor_sd: float  # of ln(recorded gap / its gap), between episodes


class FlowMatch(NamedTuple):
    """What `match` changed, and what that gave. The tuning and the starts hold the change already.

    The factors are on the model as it was calibrated. A flow that was not asked for is 0.
    """

    time_gap_factor: float = 1.0
    start_factor: float = 1.0
    wanted_capacity_veh_h: float = 0.0
    capacity_veh_h: float = 0.0
    motorway_limit_kmh: float = 0.0
    wanted_saturation_flow_veh_h: float = 0.0
    saturation_flow_veh_h: float = 0.0
    signal_limit_kmh: float = 0.0


class Starts(NamedTuple):
    """A driver's free acceleration is acceleration_mps2 exp(per-driver effect - v / speed scale).

    The fields are named as in the model file.
    """

    wait_s: float  # of the median driver, from when the way clears until it begins to accelerate
    wait_sd: float  # of its logarithm, between drivers
    acceleration_mps2: float  # of the median driver, from rest
    acceleration_sd: float  # of its logarithm, between drivers
    speed_scale_mps: float
    discharge_time_gap_s: float  # to which everyone is drawn while a queue moves off
    # The recorded starts that the wait and the acceleration were fitted to; 0 if they were not.
    starts: float = 0
    brisk_starts: float = 0


# The starts of the model `default-0.2` serve where recordings hold too few starts.
BUNDLED_STARTS = Starts(0.88, 0.3, 3.5, 0.22, 21.0, 0.94)


_SHORTEST_DISCHARGE_FACTOR = 0.8


class MatchFactors(NamedTuple):
    """What a match multiplies, in the model as it was calibrated."""

    time_gap: float
    standing_gap: float
    wait: float
    discharge_time_gap: float


def match_factors(time_gap_factor: float, start_factor: float) -> MatchFactors:
    """The wait and the gaps limit a queue's flow together, so the start factor moves both.

    A time gap much under 1 s cannot be driven at SUMO's default step. So past a point, the
    standing gap shrinks in its place.
    """
    on_time_gap = max(start_factor, _SHORTEST_DISCHARGE_FACTOR)
    return MatchFactors(time_gap_factor, start_factor / on_time_gap, start_factor, on_time_gap**0.5)
