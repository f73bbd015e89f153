"""Making episodes even, smooth and complete."""

import numpy as np

from fhmm_core.data.episodes import GRID_TOLERANCE
from fhmm_core.data.rows.series import bounds, derivative, smoothed
from fhmm_core.data.rows.table import HOLE, SAMPLE_ROWS, Rows
from fhmm_core.data.rows.units import DIMENSION
from fhmm_core.data.sheets.sheet import require_few_rows

SMOOTHING_S = 0.3
_NOISY_JERK_MPS3 = 4.0  # its sd is 0.3 to 1.3 in clean recordings, and 13 in raw NGSIM
_JERK_LAG_S = 0.1
_MOVING_MPS, _COARSE_M = 2.0, 0.2


def refine(rows: Rows, smoothing_s: float | None, step_s: float | None) -> None:
    """With no `smoothing_s` only noisy recordings are smoothed; with no `step_s` the rate stays."""
    if not len(rows):
        return
    if _even_out(rows, None):
        rows.account.notes.append("Uneven times were interpolated onto even ones.")
    notes, time_s, starts = rows.account.notes, rows["time"], rows["start"]
    if "speed" not in rows:
        rows["speed"] = derivative(rows["position"], time_s, starts)
        notes.append("The speed was derived from the position.")
    if "relative_speed" not in rows:
        rows["relative_speed"] = -derivative(rows["gap"], time_s, starts)
        notes.append("The relative speed was derived from the gap.")
        if not smoothing_s and _is_rounded(rows):
            rows.account.assumed.append(
                "The gap is coarsely rounded, so the relative speed that is derived from it is "
                "poor. Smooth it (--smooth 1), or for forecasts give the rows to a Tracker."
            )

    intervals_s = np.diff(time_s[:SAMPLE_ROWS])[~starts[1:SAMPLE_ROWS]]
    interval_s = float(np.median(intervals_s)) if len(intervals_s) else np.inf
    measured = smoothing_s is None and not (rows.prepared or rows.simulated)
    if measured and (jerk_mps3 := _jerk_sd_mps3(rows, interval_s)) > _NOISY_JERK_MPS3:
        smoothing_s = SMOOTHING_S
        rows.account.corrected.append(
            f"Speeds are noisy, so they and the gaps were smoothed over {smoothing_s} s (--smooth)."
        )
        notes.append(f"Before smoothing, the jerk's sd was {jerk_mps3:.1f} m/s³.")
    if smoothing_s and smoothing_s / interval_s > 0.1:
        rows.discard("acceleration")
        for name in ("speed", "relative_speed", "gap"):
            rows[name] = smoothed(rows[name], starts, min(smoothing_s / interval_s, 5000))

    # A simulated driver's choice in one state is the change of speed up to the next.
    if "acceleration" not in rows:
        rows["acceleration"] = derivative(rows["speed"], time_s, starts, forward=rows.simulated)
        rows["derived"] = np.ones(len(rows), bool)
        notes.append("The acceleration was derived from the speed.")
    elif (absent := np.isnan(rows["acceleration"])).any():
        derived = derivative(rows["speed"], time_s, starts)
        rows["acceleration"] = np.where(absent, derived, rows["acceleration"])
        rows["derived"] = absent | rows.columns.get("derived", False)
        notes.append("Missing accelerations were derived from the speed.")
    if "stretch" in rows:  # each vehicle's positions are along its own path
        rows.discard("position", "stretch")
    if step_s is not None:
        _even_out(rows, step_s)


def _is_rounded(rows: Rows) -> bool:
    """Whether a moving car's gap often stays exactly the same, and otherwise takes large steps."""
    moving = (rows["speed"][1:SAMPLE_ROWS] > _MOVING_MPS) & ~rows["start"][1:SAMPLE_ROWS]
    steps_m = np.abs(np.diff(rows["gap"][:SAMPLE_ROWS]))[moving]
    taken_m = steps_m[steps_m > 0]
    return 0 < len(taken_m) < len(steps_m) / 2 and bool(np.median(taken_m) > _COARSE_M)


def _jerk_sd_mps3(rows: Rows, interval_s: float) -> float:
    lag = max(round(_JERK_LAG_S / interval_s), 1)
    at = np.arange(lag, len(rows) - lag, len(rows) // SAMPLE_ROWS + 1)
    episode = np.cumsum(rows["start"])
    at = at[episode[at - lag] == episode[at + lag]]
    speed = rows["speed"]
    jerks = (speed[at + lag] - 2 * speed[at] + speed[at - lag]) / (lag * interval_s) ** 2
    return float(np.sqrt(np.mean(jerks**2))) if len(at) else 0.0


def _even_out(rows: Rows, step_s: float | None) -> bool:
    """Interpolate the episodes that are not evenly spaced, or not at `step_s`; say if any was."""
    time_s, (firsts, lasts) = rows["time"], bounds(rows["start"])
    counts, durations_s = lasts - firsts + 1, time_s[lasts] - time_s[firsts]
    steps_s = np.full(len(firsts), step_s) if step_s else durations_s / np.maximum(counts - 1, 1)
    errors_s = np.abs(np.diff(time_s, append=0) - np.repeat(steps_s, counts))
    errors_s[lasts] = 0
    uneven = np.flatnonzero(np.maximum.reduceat(errors_s, firsts) > GRID_TOLERANCE * steps_s)
    del errors_s
    if not len(uneven):
        return False
    if step_s is None:
        for episode in uneven:
            intervals_s = np.diff(time_s[firsts[episode] : lasts[episode] + 1])
            usual_s = intervals_s[intervals_s <= HOLE * np.median(intervals_s)].mean()
            steps_s[episode] = max(float(f"{usual_s:.2g}"), 0.001)
    counts[uneven] = (durations_s[uneven] / steps_s[uneven] + GRID_TOLERANCE).astype(int) + 1
    require_few_rows(rows.account.source, int(counts.sum()))

    old = {name: rows[name] for name in (*DIMENSION, "derived") if name in rows and name != "time"}
    offsets = np.cumsum(counts) - counts
    within = np.arange(counts.sum()) - np.repeat(offsets, counts)
    rows.take(np.minimum(np.repeat(firsts, counts) + within, np.repeat(lasts, counts)))
    rows["start"] = within == 0
    for episode in uneven:
        was = slice(firsts[episode], lasts[episode] + 1)
        now = slice(offsets[episode], offsets[episode] + counts[episode])
        rows["time"][now] = time_s[firsts[episode]] + within[now] * steps_s[episode]
        for name, values in old.items():
            rows[name][now] = np.interp(rows["time"][now], time_s[was], values[was])
    return True
