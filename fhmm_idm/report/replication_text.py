"""Replications in words and figures, for the terminal and the report alike."""

import math
from typing import Any

import pandas as pd

from sumo_plugin.replication.measuring import MEASURES
from sumo_plugin.replication.results import Replications
from sumo_plugin.replication.statistics import GOOD_GEH

_CONTROLS = {"model": "speeds", "sumo": "gaps"}


def setting_text(results: Replications) -> str:
    record, seeds = results.record, results.record["seeds"]
    runs = f"{len(seeds)} replications, with the seeds {seeds[0]} to {seeds[-1]}"
    runs = runs if len(seeds) > 1 else f"One run, with the seed {seeds[0]}"
    text = f"{runs}, of {record['configuration']}: {record['simulated_s']:,.0f} s in steps of "
    text += f"{record['step_s']:g} s."
    if record["warm_up_s"]:
        text += f" The first {record['warm_up_s']:,} s are left out."
    types, with_own_model = record["settings"]["types"]
    driven = ["the passenger cars"] * (types is None)
    if named := ", ".join([*(types or ()), *with_own_model]):
        driven.append(f"the vehicles of type {named}")
    share = f"{record['share']:.0%} of " * (record["share"] < 1)
    model = f"The drivers of {record['model']}" if record.get("model") else "The model's drivers"
    text += f" {model} set the {_CONTROLS[record['control']]} of {share}{' and '.join(driven)}, and"
    text += " any other vehicles keep SUMO's."
    return text + " The baseline has the configuration's own drivers." * bool(record["baseline"])


def estimate_texts(row: Any, prefix: str = "") -> tuple[str, str]:
    """The mean and its interval, of a row of the measures. Only a difference can be negative."""
    mean, low, high = (row[prefix + name] for name in ("mean", "low", "high"))
    if math.isnan(mean):
        return "none", ""
    decimals = 2 if row["measure"] == "stops" else 0 if row["mean"] >= 1000 else 1
    form = f"{'+' * (signed := prefix == 'difference_')}z,.{decimals}f"
    interval = f"{low if signed else max(low, 0):{form}} to {high:{form}}"
    return f"{mean:{form}}", interval if high > low else ""


def measure_rows(results: Replications) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """Headers, and cells of two lines each."""
    columns = {"Model's drivers": ""}
    if results.record["baseline"]:
        columns |= {"Baseline": "baseline_", "Difference": "difference_"}
    rows = [
        [
            (MEASURES.get(row["measure"], row["measure"]), ""),
            *(estimate_texts(row, prefix) for prefix in columns.values()),
            ("" if math.isnan(needed := row["replications_needed"]) else f"{needed:,.0f}", ""),
        ]
        for row in results.measures.to_dict("records")
    ]
    return ["Measure", *columns, "Runs needed"], rows


def geh_text(counts: pd.DataFrame, column: str = "geh") -> str:
    good = int((counts[column] < GOOD_GEH).sum())
    share = good / len(counts)
    return f"GEH is under {GOOD_GEH:g} for {good:,} of {len(counts):,} counts ({share:.0%})"


def count_rows(counts: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The worst first."""
    columns = {"counted_veh_h": "Counted", "simulated_veh_h": "Simulated", "geh": "GEH"}
    if "baseline_geh" in counts:
        columns |= {"baseline_simulated_veh_h": "Baseline", "baseline_geh": "Its GEH"}
    rows = [
        [row["id"], f"{_clock(row['begin_s'])} to {_clock(row['end_s'])}"]
        + [f"{row[name]:,.{int(name.endswith('geh'))}f}" for name in columns]
        for row in counts.sort_values("geh", ascending=False, kind="stable").to_dict("records")
    ]
    return ["Site", "Time", *columns.values()], rows


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}{f':{seconds:02}' * bool(seconds)}"
