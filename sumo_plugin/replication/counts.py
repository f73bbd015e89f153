"""Matching measured counts to a network's edges and detectors, and to the simulated time."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fhmm_core.support.errors import InputError, warn
from sumo_plugin.connection.configuration import Configuration
from sumo_plugin.replication.measuring import RunMeasures, Site
from sumo_plugin.replication.statistics import estimate, geh

_MOST_NAMED = 10
_LEAST_COVERED = 0.5  # of an interval


class Counts(NamedTuple):
    table: pd.DataFrame  # as it was read
    sites: list[list[Site]]  # of each row, which counts their sum


def locate(table: pd.DataFrame, configuration: Configuration, measured_from_s: float) -> Counts:
    """Refuse ids that the network lacks, and times that no run will reach."""
    known = {"detector": configuration.detectors.keys(), "edge": configuration.edges.keys()}
    sites_of: dict[Site, list[Site]] = {}
    unknown: list[str] = []
    for kind, text in dict.fromkeys(zip(table.kind, table.id, strict=True)):
        kinds = [kind] if kind else list(known)
        whole = any(text in known[each] for each in kinds)
        sites_of[kind, text] = []
        for name in [text] if whole else map(str.strip, text.split("+")):
            found = [(each, name) for each in kinds if name in known[each]]
            if len(found) > 1:
                raise InputError(
                    f"{name} is both a detector and an edge; name the counts' column detector or "
                    "edge."
                )
            sites_of[kind, text] += found
            unknown += [name] * (not found)
    if unknown:
        raise InputError(_unknown_text(unknown, [*known["detector"], *known["edge"]]))
    _covered(table, measured_from_s, configuration.end_s)
    return Counts(table, [sites_of[key] for key in zip(table.kind, table.id, strict=True)])


def _unknown_text(unknown: list[str], known: list[str]) -> str:
    named = []
    for name in unknown[:_MOST_NAMED]:
        alike = difflib.get_close_matches(name[:200], known, 1, 0.75)
        named.append(name[:80] + (f" (perhaps {alike[0]})" if alike else ""))
    more = f", and {len(unknown) - _MOST_NAMED:,} more" * (len(unknown) > _MOST_NAMED)
    return (
        f"The network has no edge, loop or lane-area detector of the kind and id that the counts "
        f"give for: {', '.join(named)}{more}. Correct or remove those rows."
    )


def period_s(table: pd.DataFrame, begin_s: float, measured_from_s: float) -> int:
    """The longest whose multiples hold every interval, and the end of the warm-up."""
    times_s = np.r_[table.begin_s, table.end_s, measured_from_s] - begin_s
    return math.gcd(*times_s[(times_s > 0) & (times_s < np.inf)].round().astype(int).tolist(), 3600)


def against_counts(
    counts: Counts, runs: Mapping[str, Sequence[RunMeasures]], measured_from_s: float
) -> pd.DataFrame:
    """A row for each count, with the mean simulated flow of each kind of drivers and its GEH."""
    last_s = max(run.end_s for each in runs.values() for run in each)
    covered = _covered(counts.table, measured_from_s, last_s)
    if not covered.all():
        first = counts.table[~covered].iloc[0]
        warn(
            f"Counts that lie mostly in the warm-up or outside the simulated time are left out: "
            f"{(~covered).sum():,}, the first being {first.id} from {first.begin_s:g} s."
        )
    table = counts.table[covered].drop(columns="kind")
    spans_s = table[["begin_s", "end_s"]].clip(measured_from_s, last_s)
    timeless = np.isinf(table.end_s)
    table.loc[timeless, ["begin_s", "end_s"]] = spans_s[timeless]
    sites = [each for each, kept in zip(counts.sites, covered, strict=True) if kept]
    for drivers, each in runs.items():
        flows_veh_h = [
            estimate([run.flow_veh_h(own, begin_s, end_s) for run in each])
            for own, (begin_s, end_s) in zip(sites, spans_s.to_numpy(), strict=True)
        ]
        prefix = "" if drivers == "model" else "baseline_"
        columns = [f"{prefix}{name}_veh_h" for name in ("simulated", "low", "high")]
        table[columns] = np.array(flows_veh_h)
        table[f"{prefix}geh"] = geh(table[columns[0]], table.counted_veh_h)
    return table.reset_index(drop=True)


def _covered(table: pd.DataFrame, from_s: float, to_s: float) -> pd.Series:
    inside_s = table.end_s.clip(upper=to_s) - table.begin_s.clip(lower=from_s)
    covered = np.isinf(table.end_s) | (inside_s >= _LEAST_COVERED * (table.end_s - table.begin_s))
    if not covered.any():
        until = "its last vehicle" if math.isinf(to_s) else f"{to_s:g} s"
        raise InputError(
            f"The counts run from {table.begin_s.min():g} to {table.end_s.max():g} s, and the "
            f"simulation is measured from {from_s:g} s to {until}. Give their times as SUMO counts "
            "them, where 07:00 is 25200 s."
        )
    return covered
