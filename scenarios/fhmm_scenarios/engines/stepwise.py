"""A run stepped from Python, for a user's controller or for SUMO."""

from collections.abc import Callable, Sequence

from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.support.arrays import Floats
from fhmm_scenarios.engines.contact import first_contact
from fhmm_scenarios.engines.controllers import ControlledCar
from fhmm_scenarios.engines.motion import decide
from fhmm_scenarios.engines.trace import NOBODY

Move = Callable[[Floats, Record, int], None]  # as `motion.move`


def drive_stepwise(
    trace: Floats,
    run: Record,
    vehicles: Records,
    behaviours: Records,
    controlled: Sequence[ControlledCar],
    move: Move,
) -> int:
    """As `native.drive`."""
    for step in range(run["last"]):
        for car in controlled:
            car.decide(trace, step)
        decide(trace, run, step, vehicles, behaviours)
        move(trace, run, step)
        if first_contact(trace, run, step)[0] != NOBODY:
            return step + 1
    return int(run["last"])
