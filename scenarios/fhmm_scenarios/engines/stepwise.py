"""A run stepped from Python, for a user's controller or for SUMO."""

from collections.abc import Callable, Sequence

from fhmm_core.driving.behaviour import Behaviours
from fhmm_scenarios.engines.assistants import AssistedCar
from fhmm_scenarios.engines.contact import collides
from fhmm_scenarios.engines.controllers import ControlledCar
from fhmm_scenarios.engines.motion import decide
from fhmm_scenarios.engines.trace import DriverStates, Run, Trace

Move = Callable[[Trace, Run, int], None]  # as `motion.move`


def drive_stepwise(
    trace: Trace,
    run: Run,
    drivers: DriverStates,
    behaviours: Behaviours,
    controlled: Sequence[ControlledCar],
    move: Move,
) -> int:
    """As `native.drive`."""
    assisted = [car for car in controlled if isinstance(car, AssistedCar)]
    driving = [car for car in controlled if car not in assisted]
    for step in range(run.last):
        for car in driving:
            car.decide(step)
        decide(trace, run, step, drivers, behaviours)
        for car in assisted:
            car.decide(step)
        move(trace, run, step)
        if collides(trace, run, step):
            return step + 1
    return int(run.last)
