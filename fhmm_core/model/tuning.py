"""What closed-loop tuning adds to a posterior. Driving uses it; labelling and filtering do not."""

from typing import NamedTuple

from fhmm_core.support.arrays import Floats


class Tuning(NamedTuple):
    """A driver's s0 and T are the regime's times exp(per-driver effect + drift).

    The fields are named as in the model file.
    """

    theta_factor: Floats  # (regime, parameter), on every posterior draw
    sigma_factor: float
    memory_s: float
    immediate_share: float
    lasting_sd: float = 0.0  # of the per-driver effect
    drift_sd: float = 0.0  # of an Ornstein-Uhlenbeck process
    drift_time_s: float = 1.0
    # One recorded row shows ln(gap / usual gap): those two, plus observation noise of this sd.
    sighting_sd: float = 1.0
    usual_standing_gap_m: float = 2.0
    usual_headway_s: float = 1.5
    # The rest are 0, and so without effect, where the regimes are no ladder.
    accepted_share: float = 0.0  # of a first gap's unexplained part, which the driver keeps a while
    noise_period_s: float = 0.0  # with the next two, what makes the noise smooth
    noise_damping_s: float = 0.0
    noise_smoothing_s: float = 0.0
    trusted_roughness: float = 0.0  # a rougher history is too noisy to show the noise's course


FIRST_VERSION_FIELDS = 10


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
