"""Putting rows in order, as one track for each vehicle, on a clock that all vehicles share."""

import re

import numpy as np
import pandas as pd

from fhmm_core.data.rows.account import REPEATED
from fhmm_core.data.rows.doubts import Remedy, any_column
from fhmm_core.data.rows.series import derivative
from fhmm_core.data.rows.table import TOLERATED_SHARE, Rows
from fhmm_core.data.rows.units import DIMENSION, USUAL_RATES_HZ

_A_PAIR = re.compile(r"(?i)pair|episode|event|case")
_SHARED_CLOCK = 0.6  # the usual interval between any two rows, over that of one vehicle


def sort_tracks(rows: Rows, rate_hz: float | None) -> None:
    """Number the followers as `track` and the times as `tick`, sort by both, and drop repeats."""
    rows.drop(np.isnan(rows["time"]), "no time")
    for name in ("episode_id", "vehicle_id"):
        if name in rows:
            rows.drop(rows.is_among(name, {""}), f"no {rows.header(name)}")
            break
    track = rows.groups("recording", "episode_id", "vehicle_id", "namesake")
    if rate_hz and rate_hz > 1 and "time" in rows.layout and not (rows["time"] % 1).any():
        within = pd.Series(track).groupby([track, rows["time"]]).cumcount().to_numpy()
        if np.mean(within > 0) > 0.5 - 1 / rate_hz / 2 and within.max() < 1.5 * rate_hz:
            rows["time"] = rows["time"] + within / max(rate_hz, within.max() + 1)
            rows.account.assumed.append("Rows within one second are in the order of the file.")
    tick, times = pd.factorize(rows["time"].clip(-1e200, 1e200).round(9), sort=True)
    key = track * len(times) + tick
    rows["track"], rows["tick"] = track.astype(np.int32), tick.astype(np.int32)
    del track, tick
    if (key[1:] < key[:-1]).any():
        rows.take(np.argsort(key))
    del key

    shared = ~rows.changes("track", "tick")
    if not shared.any():
        return
    shared[:-1] |= shared[1:]
    values = {name: column[shared] for name, column in rows.columns.items() if name != "line"}
    repeated = np.zeros(len(rows), bool)
    repeated[shared] = pd.DataFrame(values).duplicated()
    rows.drop(repeated, REPEATED)

    clash = ~rows.changes("track", "tick")
    if clash.sum() > TOLERATED_SHARE * len(rows):
        row, whole = int(clash.argmax()), not (rows["time"] % 1).any()
        parting = "recording" if "episode_id" in rows else "episode_id"
        if "episode_id" not in rows and _A_PAIR.search(rows.account.columns.get("vehicle_id", "")):
            parting = "vehicle_id"  # a pair's two vehicles have a row each
        first, second = sorted(rows["line"][row - 1 : row + 1])
        raise rows.error(
            f"lines {first} and {second} are different rows for {rows.header('time')} "
            f"{rows['time'][row]:.12g} and one follower, as are {clash.mean():.0%} of all, so each "
            "follower needs its own id",
            *any_column(parting, rows.layout.unused(), proofs=0),
            *(Remedy(options={"rate_hz": rate}, proofs=1) for rate in USUAL_RATES_HZ * whole),
            otherwise=f"name it with --column {parting}=HEADER",
        )
    clash[:-1] |= clash[1:]
    rows.drop(clash, "differs from another row for the same vehicle and time")


def synchronise(rows: Rows, rate_hz: float | None) -> None:
    """Where each vehicle has its own logger, move its rows to the nearest ticks of one clock."""
    time, starts = rows["time"], rows.changes("track")
    if starts.sum() < 2 or starts.all():
        return
    interval = float(np.median(np.diff(time)[~starts[1:]]))
    recording = rows.groups("recording", "episode_id")
    times = np.unique(time[recording == recording[len(rows) // 2]].round(9))
    if len(times) < 2 or np.median(np.diff(times)) > _SHARED_CLOCK * interval:
        return
    interval = float(f"{interval:.2g}")
    steps = (time - (origin := np.floor(time.min()))) / interval
    turns = np.exp(2j * np.pi * steps)
    sums = np.bincount(rows["track"], turns.real) + 1j * np.bincount(rows["track"], turns.imag)
    ticks = np.round(steps - np.angle(sums)[rows["track"]] / (2 * np.pi))
    rows["time"] = origin + ticks * interval
    for name in set(DIMENSION) & set(rows.columns) - {"time"}:
        slopes = np.nan_to_num(derivative(rows[name], time, starts))
        rows[name] = rows[name] + slopes * (rows["time"] - time)
    rows.drop(~rows.changes("track", "time"), "a second row for one tick of the shared clock")
    rows.account.notes.append("The vehicles' times differ, and were interpolated onto one clock.")
    sort_tracks(rows, rate_hz)
