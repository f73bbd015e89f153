"""The folder of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import read_versioned_json
from sumo_plugin.control.tally import Tally

if TYPE_CHECKING:  # a run with no trajectories starts sooner without pandas and Arrow
    import pandas as pd

FORMATS = ("csv", "parquet")  # of the trajectories
LOG = "sumo.log"
SUMMARY = "summary.json"
SUMMARY_FORMAT_VERSION = 1
NOTABLE_OVERRIDDEN_SHARE = 0.05
_MAX_SUMMARY_BYTES = 1_000_000
_COUNTS = ("simulated_s", "arrived", "collisions", "teleports", "controlled_cars")


@dataclass(frozen=True)
class Simulation:
    """What `simulate` wrote.

    Attributes:
        folder: The folder.
        summary: The run's counts and shares, as in summary.json.
    """

    folder: Path
    summary: dict[str, Any]

    def trajectories(self) -> "pd.DataFrame":
        """Read the trajectories.

        Returns:
            A row for each driven car and step, with `time_s`, `vehicle_id`, `lane_id`,
            `lane_position_m`, `speed_mps`, `acceleration_mps2`, `leader_id`, `gap_m`,
            `relative_speed_mps`, `regime` and `scenario`.
        """
        import pandas as pd

        return pd.concat(self.trajectory_parts(), ignore_index=True)

    def trajectory_parts(self, columns: Sequence[str] | None = None) -> Iterator["pd.DataFrame"]:
        """Read the trajectories in order of time, some hundred thousand rows at once.

        Args:
            columns: The columns to read; by default all.
        """
        from sumo_plugin.runner.trajectories import trajectory_parts

        if (name := self.summary["trajectories"]) is None:
            raise InputError("This run recorded no trajectories.")
        return trajectory_parts(self.folder / name, columns)


def load_simulation(folder: Path) -> Simulation:
    summary = read_versioned_json(
        folder / SUMMARY, "run's summary", _MAX_SUMMARY_BYTES, SUMMARY_FORMAT_VERSION, _is_whole
    )
    return Simulation(folder, summary)


def _is_whole(summary: Any) -> bool:
    return (
        all(summary[key] >= 0 for key in (*_COUNTS, *Tally().figures()) if key != "learned_share")
        and summary["trajectories"] in (None, *(f"trajectories.{kind}" for kind in FORMATS))
        and summary.get("learned_share", 0) >= 0  # the first releases wrote none
        and isinstance(summary["status"], str)
        and isinstance(summary.get("regime_names"), list | None)
    )
