"""What `run` and its worker process tell each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sumo_plugin.control.settings import DriverSettings
from sumo_plugin.runner.survey import Survey


@dataclass(frozen=True)
class Job:
    configuration: str  # its name
    arguments: tuple[str, ...]  # SUMO's
    backend: str
    gui: bool
    drivers: DriverSettings
    record_every_s: float | None  # 0 for every step, None for no trajectories
    measured_from_s: float | None = None  # with it, the last report has a survey


class Report(NamedTuple):
    """Sent every so often. Its figures are those of the run so far."""

    figures: dict[str, float]
    planned_s: float  # 0 if the run ends with its last vehicle
    columns: dict[str, Any]  # of the trajectories since the last report
    types_seen: frozenset[str]
    warnings: tuple[str, ...]  # all so far
    finished: bool
    survey: Survey | None
