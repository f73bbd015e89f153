"""The loop over a run's steps: compiled if every driver is ours, and else stepped from Python."""

from collections.abc import Callable, Sequence

from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.support.arrays import Floats, Records
from fhmm_core.support.compiled import exact, uncounted
from fhmm_scenarios.engines.contact import collides
from fhmm_scenarios.engines.controllers import AssistedCar, ControlledCar
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.motion import decide, move
from fhmm_scenarios.engines.start import begin
from fhmm_scenarios.engines.trace import DriverStates, Run, Trace

Move = Callable[[Trace, Run, int], None]  # as `motion.move`


@uncounted
def drive(trace: Trace, run: Run, drivers: DriverStates, behaviours: Behaviours) -> int:
    """Fill a trace that has begun, and return its last step. A collision ends the run."""
    for step in range(run.last):
        decide(trace, run, step, drivers, behaviours)
        move(trace, run, step)
        if collides(trace, run, step):
            return step + 1
    return int(run.last)


@exact
def drive_all(
    trace: Trace,
    runs: Records[Run],
    other_speed_mps: Floats,
    probabilities: Floats,
    drivers: DriverStates,
    behaviours: Behaviours,
    ttc_threshold_s: float,
    found: Records[Measures],
) -> None:
    for number in range(len(runs)):
        run = runs[number]
        begin(trace, run, other_speed_mps[number], probabilities[number], drivers, behaviours)
        measure(trace, run, drive(trace, run, drivers, behaviours), ttc_threshold_s, found[number])


def drive_stepwise(
    trace: Trace,
    run: Run,
    drivers: DriverStates,
    behaviours: Behaviours,
    controlled: Sequence[ControlledCar],
    move: Move,
) -> int:
    """Do as `drive` does."""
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
