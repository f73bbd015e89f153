"""The records that the kernels of control work on: a vehicle, a lane and the step."""

import math

from fhmm_core.model.driver_parameters import DriverParameters
from fhmm_core.support.arrays import Record, Records
from fhmm_core.support.compiled import inlined

NOBODY = -1
SELDOM_S = 8.0  # between two looks at what only a script or a device can change along a lane


class Car(Record):
    """What is known of a vehicle. A field's default is its value for a new one."""

    # What `Traffic.look` saw of every vehicle.
    serial: int  # unlike its row, it never changes
    lane: int = NOBODY
    lane_index: int  # among its edge's, from the kerb
    position_m: float
    speed_mps: float = math.nan
    acceleration_mps2: float
    length_m: float
    width_m: float  # read only under the sublane model
    heading_rad: float  # read only where lanes are used both ways
    emergency_braking_mps2: float
    on_road: bool  # a parked one is not
    in_junction: bool
    on_new_lane: bool
    overtaking: bool  # on the lane of the opposite direction
    due: bool  # for a look at what changes slowly
    seldom_due: bool
    driven: bool  # it has a driver, and is on the road
    # Its leader. With an infinite gap it has none to follow, and the other's values mean nothing.
    same_lane: bool
    leader: int = NOBODY
    gap_m: float = math.inf
    ignored: int = NOBODY  # the serial of the leader that SUMO is told to ignore
    # Its driver, and what it may do.
    pool: int = NOBODY  # the model that drives it
    slot: int = NOBODY
    regime: int
    scenario: int
    max_speed_mps: float = math.inf
    max_acceleration_mps2: float
    limit_mps: float = math.inf
    min_gap_m: float
    min_gap_factor: float
    usual_braking_mps2: float  # its type's decel
    bounded_braking_mps2: float = math.inf  # see `by_model/handover.py`
    tau_s: float
    speed_mode: int = NOBODY  # its own
    heavy: bool
    acts_seldom: bool  # its action step is longer than SUMO's step
    starts_late: bool  # its type has a startupDelay
    passes_signals: bool
    # The next step, under the model's control.
    stopping: bool  # for the next signal
    merging: bool
    lent: bool  # a script's command moves it
    held: bool  # SUMO keeps it standing, though its driver would go
    outside: bool  # the calibrated range
    delegated: bool  # to SUMO's own model
    bounded: bool  # SUMO's bound on braking is on
    plain: bool  # the command was given in plain following
    learned: bool  # it was the learned model's, and nothing cut it
    signal: int = NOBODY
    signal_link: int
    route: int  # a hash of its id when the signal was looked for
    signal_m: float = math.inf
    wished_mps: float  # by its driver
    later_mps: float  # what is left of that
    commanded_mps: float = math.nan  # NaN while SUMO drives
    mode_in_force: int = NOBODY
    # The rest are for SUMO's control.
    wanted_tau_s: float
    action_step_s: float
    new: bool  # its driver has yet to choose its gaps


Cars = Records[Car]


class Lane(Record):
    length_m: float
    lanes_of_edge: int
    in_junction: bool


class Step(Record):
    """What holds for all the cars."""

    number: int
    length_s: float
    ballistic: bool
    parameters: DriverParameters


@inlined
def in_turn(car: Car, step: Step, interval_s: float) -> bool:
    """It is true of each car once in this time, and of few at once."""
    return (car.serial + step.number) % max(round(interval_s / step.length_s), 1) == 0


@inlined
def moved_m(car: Car, step: Step) -> float:
    """How far it came in the last step."""
    slower_mps = car.acceleration_mps2 * step.length_s / 2 if step.ballistic else 0.0
    return (car.speed_mps - slower_mps) * step.length_s
