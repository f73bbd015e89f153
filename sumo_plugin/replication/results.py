"""The folder of a set of replications."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath, read_versioned_json
from fhmm_core.support.text_tables import from_text_cell
from sumo_plugin.replication.measuring import MEASURES, RunMeasures

RECORD, FORMAT_VERSION = "replications.json", 1
RUNS, TABLE, GEH, EDGES, PAGE = "runs.csv", "measures.csv", "geh.csv", "edges.csv", "report.html"
NOTABLE_UNFINISHED = 0.25  # of the trips
_MAX_RECORD_BYTES = 10_000_000
_LEAST_SPENT_S = 30  # a run, on an edge whose speed is to count
_RECORD_FIELDS = {
    "status": str, "settings": dict, "configuration": str, "control": str, "seeds": list,
    "baseline": bool, "counts": bool, "warm_up_s": int | float, "warnings": list,
}  # fmt: skip
_COLUMNS = {
    RUNS: ["drivers", "seed", *MEASURES],
    TABLE: ["measure", "mean", "low", "high", "replications_needed"],
    GEH: ["id", "begin_s", "end_s", "counted_veh_h", "simulated_veh_h", "geh"],
    EDGES: ["edge", "speed_mps", "shape"],
}


@dataclass(frozen=True)
class Replications:
    """What `replicate` wrote. The manual's page on replications defines the tables' columns.

    Attributes:
        folder: The folder.
        record: The settings and warnings, as in replications.json.
    """

    folder: Path
    record: dict[str, Any]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """A row for each measure: its mean and 95% interval, and those of the baseline."""
        return self._table(TABLE)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run."""
        return self._table(RUNS)

    @cached_property
    def counts(self) -> pd.DataFrame | None:
        """A row for each measured count, with its simulated flow and GEH. None without counts."""
        return self._table(GEH) if self.record["counts"] else None

    @cached_property
    def edges(self) -> pd.DataFrame:
        """A row for each road: its mean speed, the baseline's, and the shares of the regimes."""
        return self._table(EDGES)

    def _table(self, name: str) -> pd.DataFrame:
        texts = dict.fromkeys(["id", "edge", "shape"], from_text_cell)
        try:
            table = pd.read_csv(self.folder / name, converters=texts)
            table[_COLUMNS[name]]
        except (OSError, ValueError, KeyError):
            raise InputError(
                f"{self.folder / name} is missing or damaged; run the same command again."
            ) from None
        return table


def read_record(folder: Path) -> dict[str, Any]:
    def is_whole(record: Any) -> bool:
        return all(isinstance(record[name], kind) for name, kind in _RECORD_FIELDS.items())

    kind = "record of replications"
    return read_versioned_json(folder / RECORD, kind, _MAX_RECORD_BYTES, FORMAT_VERSION, is_whole)


def load_replications(folder: StrPath) -> Replications:
    """Open a folder that `replicate`, or `simulate --replications`, wrote.

    Args:
        folder: The folder.

    Returns:
        Its `Replications`.
    """
    if (record := read_record(Path(folder)))["status"] != "finished":
        raise InputError(f"The replications in {folder} are unfinished; run their command again.")
    return Replications(Path(folder), record)


def edge_table(
    shapes: Mapping[str, str], runs: Mapping[str, Sequence[RunMeasures]], regimes: int
) -> pd.DataFrame:
    """A speed is all the distance driven on the edge over all the time spent there."""
    table = pd.DataFrame({"edge": list(shapes)})
    for drivers, each in runs.items():
        totals = (np.array([run.edges.get(edge, (0, 0)) for edge in shapes]) for run in each)
        spent_s, driven_m = np.reshape(sum(totals), (-1, 2)).T
        spent_s = np.where(spent_s >= _LEAST_SPENT_S * len(each), spent_s, np.nan)
        table["speed_mps" if drivers == "model" else "baseline_speed_mps"] = driven_m / spent_s
    seen, row_of = np.zeros((len(shapes), regimes)), {edge: n for n, edge in enumerate(shapes)}
    for run in runs["model"]:
        for edge in run.regimes.keys() & row_of.keys():
            seen[row_of[edge], np.array(list(run.regimes[edge])) - 1] += [
                *run.regimes[edge].values()
            ]
    total = seen.sum(axis=1, keepdims=True)
    table[[f"regime_{n + 1}_share" for n in range(regimes)]] = seen / np.where(total, total, np.nan)
    return table.round(3).assign(shape=list(shapes.values()))
