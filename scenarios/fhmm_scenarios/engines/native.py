"""The compiled engine, for runs in which every driver is ours."""

from fhmm_core.driving.behaviour import Record, Records
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import exact, uncounted
from fhmm_scenarios.engines.contact import first_contact
from fhmm_scenarios.engines.measures import measure
from fhmm_scenarios.engines.motion import decide, move
from fhmm_scenarios.engines.start import begin
from fhmm_scenarios.engines.trace import NOBODY


@uncounted
def drive(trace: Floats, run: Record, vehicles: Records, behaviours: Records) -> int:
    """Fill a trace that has begun, and return its last step. A collision ends the run."""
    for step in range(run.last):
        decide(trace, run, step, vehicles, behaviours)
        move(trace, run, step)
        if first_contact(trace, run, step)[0] != NOBODY:
            return step + 1
    return int(run.last)


@exact
def drive_all(
    trace: Floats,
    runs: Records,
    other_speed_mps: Floats,
    probabilities: Floats,
    vehicles: Records,
    behaviours: Records,
    ttc_threshold_s: float,
    found: Records,
) -> None:
    for number in range(len(runs)):
        run = runs[number]
        begin(trace, run, other_speed_mps[number], probabilities[number], vehicles, behaviours)
        measure(trace, run, drive(trace, run, vehicles, behaviours), ttc_threshold_s, found[number])
