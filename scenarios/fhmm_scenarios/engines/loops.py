"""The loop over a run's steps: compiled if every driver is ours, and else stepped from Python."""

from collections.abc import Callable, Sequence

from fhmm_core.driving.behaviour import Behaviours
from fhmm_core.support.arrays import Floats, Records
from fhmm_core.support.compiled import bound, exact, inlined, uncounted
from fhmm_scenarios.engines.cars import FIRST_DRIVEN
from fhmm_scenarios.engines.contact import collides
from fhmm_scenarios.engines.controllers import SeatedController
from fhmm_scenarios.engines.measures import Measures, measure
from fhmm_scenarios.engines.motion import decide, move
from fhmm_scenarios.engines.seats import Seats, assist, observe, take_the_wheel
from fhmm_scenarios.engines.start import begin
from fhmm_scenarios.engines.trace import DriverStates, Run, Trace
from fhmm_scenarios.engines.triggers import Triggers, play, steer

Move = Callable[[Trace, Run, int], None]  # as `motion.move`


@uncounted
def drive(
    trace: Trace, run: Run, drivers: DriverStates, behaviours: Behaviours, triggers: Triggers
) -> int:
    """Fill a trace that has begun, and return its last step. A collision ends the run."""
    for step in range(run.last):
        triggered = run.triggers > 0 and step >= run.onset
        if triggered:
            play(trace, run, step, triggers)
        decide(trace, run, step, drivers, behaviours)
        if triggered:
            steer(trace, run, step, triggers, trace[step + 1, FIRST_DRIVEN].speed_mps)
        move(trace, run, step)
        if _is_over(trace, run, step):
            break
    return step + 1


@exact
def drive_all(
    trace: Trace,
    runs: Records[Run],
    other_speed_mps: Floats,
    probabilities: Floats,
    drivers: DriverStates,
    behaviours: Behaviours,
    triggers: Triggers,
    ttc_threshold_s: float,
    found: Records[Measures],
) -> None:
    for number in range(len(runs)):
        run, script_mps = runs[number], other_speed_mps[number]
        begin(trace, run, script_mps, probabilities[number], drivers, behaviours, triggers)
        end = drive(trace, run, drivers, behaviours, triggers)
        measure(trace, run, end, ttc_threshold_s, found[number])


class Stepper:
    """It does as `drive` does, and asks the users' controllers between the compiled parts."""

    def __init__(
        self,
        trace: Trace,
        run: Run,
        fleet: tuple[DriverStates, Behaviours, Triggers],
        seats: Seats,
        controllers: Sequence[SeatedController],
    ) -> None:
        self._trace, self._fleet, self._controllers = trace, (*fleet, seats), controllers
        self._observe = bound(observe, trace, run, 0, seats)
        self._command = bound(_command, trace, run, 0, *self._fleet, True)

    def drive(self, run: Run, move: Move | None = None) -> int:
        """With `move`, another engine moves the cars."""
        trace, fleet, seats = self._trace, self._fleet, self._fleet[-1]
        self._observe(trace, run, 0, seats)
        for controller in self._controllers:
            controller.begin(run)
        step, over = 0, False
        while not over:
            for controller in self._controllers:
                controller.ask(step)
            over = self._command(trace, run, step, *fleet, move is None)
            if move:
                move(trace, run, step)
                over = _is_over(trace, run, step)
                self._observe(trace, run, step + 1, seats)
            step += 1
        return step


@uncounted
def _command(
    trace: Trace,
    run: Run,
    step: int,
    drivers: DriverStates,
    behaviours: Behaviours,
    triggers: Triggers,
    seats: Seats,
    moving: bool,
) -> bool:
    """Write every next speed. With `moving`, finish the step too, and say if it ends the run."""
    triggered = run.triggers > 0 and step >= run.onset
    if triggered:
        play(trace, run, step, triggers)
    for number in range(len(seats)):
        if not seats[number].assisting:
            take_the_wheel(trace, run, step, seats[number])
    decide(trace, run, step, drivers, behaviours)
    for number in range(len(seats)):
        if seats[number].assisting:
            assist(trace, run, step, seats[number], drivers)
    if triggered:
        steer(trace, run, step, triggers, trace[step + 1, FIRST_DRIVEN].speed_mps)
    if moving:
        move(trace, run, step)
        observe(trace, run, step + 1, seats)
    return moving and _is_over(trace, run, step)


@inlined
def _is_over(trace: Trace, run: Run, step: int) -> bool:
    """A trigger may bring the last step forward."""
    return step + 1 >= run.last or collides(trace, run, step)
