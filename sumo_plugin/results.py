"""The folder of a run."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fhmm_core.errors import InputError
from fhmm_core.files import require_file
from sumo_plugin.tally import Tally
from sumo_plugin.trajectories import FORMATS, trajectory_parts

SUMMARY = "summary.json"
SUMMARY_FORMAT_VERSION = 1
NOTABLE_OVERRIDDEN_SHARE = 0.05
_MAX_SUMMARY_BYTES = 1_000_000
_COUNTS = ("simulated_s", "arrived", "collisions", "teleports", "controlled_cars")


@dataclass(frozen=True)
class Simulation:
    """What a run wrote. `summary` is also in the folder, as summary.json."""

    folder: Path
    summary: dict[str, Any]

    def trajectories(self) -> pd.DataFrame:
        return pd.concat(self.trajectory_parts(), ignore_index=True)

    def trajectory_parts(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """The trajectories in order of time, some hundred thousand rows at once."""
        if (name := self.summary["trajectories"]) is None:
            raise InputError("This run recorded no trajectories.")
        return trajectory_parts(self.folder / name, columns)


def load_simulation(folder: Path) -> Simulation:
    path = folder / SUMMARY
    require_file(path, "simulation's summary", _MAX_SUMMARY_BYTES)
    try:
        summary = json.loads(path.read_bytes())
        newer = summary["format_version"] > SUMMARY_FORMAT_VERSION
        whole = newer or (
            all(summary[key] >= 0 for key in (*_COUNTS, *Tally().figures()))
            and summary["trajectories"] in (None, *(f"trajectories.{kind}" for kind in FORMATS))
            and isinstance(summary["status"], str)
            and isinstance(summary.get("regime_names"), list | None)
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        whole = False
    if not whole:
        raise InputError(f"{path} is damaged, or no simulation's; run `simulate` again.")
    if newer:
        raise InputError(
            f"{path} has format version {summary['format_version']} and this release reads up to "
            f"{SUMMARY_FORMAT_VERSION}; upgrade fhmm-idm."
        )
    return Simulation(folder, summary)
