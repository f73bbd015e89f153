"""From the rows of one table to its episodes."""

import numpy as np
import pandas as pd

from fhmm_core.data.checks import physics, plausibility
from fhmm_core.data.checks.rescaling import settle
from fhmm_core.data.checks.scales import Scales, unit_remedies
from fhmm_core.data.episodes import HEADERS, MAX_INTERVAL_S, PLAUSIBLE
from fhmm_core.data.formats.catalogue import YES
from fhmm_core.data.pairing import directions, geography, leaders, radar, tracks
from fhmm_core.data.rows.account import NO_GAP
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.series import bounds
from fhmm_core.data.rows.table import HOLE, SAMPLE_ROWS, TOLERATED_SHARE, Rows
from fhmm_core.support.arrays import Flags

MIN_DURATION_S = 3.0
_JUMP_M = 3.0
_LEAST_RADAR_RANGE_M = 80.0
_QUEUE_GAP_M, _FOLLOWING_S, _NOTABLE_FREE_SHARE = 12.0, 3.0, 0.25
_LARGEST_VALUE = 1e9
_NO_VEHICLES = {
    "pedestrian", "person", "bicycle", "bike", "cyclist", "pedestrian/bicycle", "scooter",
    "riderless_bicycle", "static", "background", "construction", "animal",
}  # fmt: skip


def pair(rows: Rows, options: ReadingOptions) -> physics.Agreement:
    """Give every row its leader, and measure how the columns agree. Units are not needed yet."""
    for name in ("speed", "leader_speed", "relative_speed", "gap", "spacing", "acceleration"):
        if name in rows and (huge := np.abs(rows[name]) > _LARGEST_VALUE).any():
            rows[name] = np.where(huge, np.nan, rows[name])
    radar.keep_nearest_target(rows, options.half_lane_m)
    tracks.sort_tracks(rows, options.rate_hz)
    if rows.of_vehicles and not leaders.measures_distance(rows):
        tracks.synchronise(rows, options.rate_hz)
    intervals = pd.Series(np.diff(rows["time"], prepend=np.nan)).mask(rows.changes("track"))
    usual = intervals.groupby(rows["track"]).transform("median")
    rows["hole"] = HOLE * usual.to_numpy(np.float32)
    del intervals, usual
    if rows.free_form:
        geography.to_metres(rows)
        directions.lay_along_the_road(rows)
        directions.face_forwards(rows)
    _drop_unplaced(rows, options)
    leaders.join_leaders(rows, options)
    leaders.join_roads(rows)
    rows.discard("tick", "namesake", "backwards")
    if "automated" in rows and not options.include_automated:
        rows.drop(rows.is_among("automated", YES), "cruise control drove (--include-automated)")
        unknown = rows.is_among("automated", {"unknown"})
        rows.drop(unknown, "it does not say who drove (--include-automated)")

    if options.checks:
        plausibility.forget_time_headway(rows)
    needed = ["speed" if "speed" in rows else "position"]
    needed.append(next((name for name in ("gap", "spacing") if name in rows), "leader_position"))
    needed += ["position"] * (needed[-1] == "leader_position") + ["leader_speed", "relative_speed"]
    for name in needed:
        if name in rows:
            rows.drop(np.isnan(rows[name]), f"no {name.replace('_', ' ')}")
    if "leader_speed" in rows and "speed" in rows:
        rows["relative_speed"] = rows["speed"] - rows["leader_speed"]
    rows.discard("leader_speed")
    return physics.gather(rows, _starts(rows))


def _drop_unplaced(rows: Rows, options: ReadingOptions) -> None:
    """Rows that can be neither a follower nor a leader, where places decide who leads."""
    by_place = leaders.pairs_by_place(rows)
    for name in ("lane", "road") * by_place:
        if name in rows.labels and name in rows:
            rows.drop(rows.is_among(name, {""}), f"no {name}")
    if "y" in rows:
        unplaced = ~(np.hypot(rows["position"], rows["y"]) < _LARGEST_VALUE)
        rows.drop(unplaced, "no position")
    if by_place and "class" in rows:
        unwanted = _NO_VEHICLES - {name.strip().lower() for name in options.classes}
        rows.drop(rows.is_among("class", unwanted), "not a motor vehicle (--classes)")


def extract(
    rows: Rows,
    agreement: physics.Agreement,
    options: ReadingOptions,
    precedent: Scales | None,
) -> Scales | None:
    """Leave the rows of usable episodes, in SI units, with `start` marking the first of each."""
    rows["start"] = starts = _starts(rows)
    if not len(rows):
        return None
    if options.checks:
        plausibility.doubt_gap(rows, agreement)
    scales = settle(rows, agreement, options, precedent)
    rows["hole"] = np.minimum(rows["hole"] * scales.time, MAX_INTERVAL_S * (1 + 1e-6))
    if options.checks and scales.speed == scales.length == 1:
        plausibility.doubt_units(rows, starts, agreement.interval * scales.time, options)
    plausibility.settle_gap(rows, starts, options)

    rows.drop(~(rows["gap"] >= 1 / _LARGEST_VALUE), NO_GAP)
    _screen_values(rows)
    if not rows.prepared:
        _drop_no_target(rows)
    _choose_classes(rows, options)
    _choose_following(rows, options.max_headway_s)
    rows["start"] = _starts(rows, options.bridge_s)
    if not rows.prepared:
        rows["start"] |= _gap_jumps(rows)

    shortest_s = options.min_duration_s
    if shortest_s is None:
        shortest_s = 0.0 if rows.prepared else MIN_DURATION_S
    firsts, lasts = bounds(rows["start"])
    short = rows["time"][lasts] - rows["time"][firsts] < shortest_s - 1e-6
    reason = f"unbroken for less than {shortest_s:g} s (--min-duration, --bridge)"
    rows.drop(np.repeat(short, lasts - firsts + 1), reason)
    rows.account.kept, rows.account.episodes = len(rows), int((~short).sum())
    if rows.prepared and (splits := rows.account.episodes - rows.changes("track").sum()):
        rows.account.corrected.append(f"Episodes were split at their holes ({splits:,}; --bridge).")
    rows.discard("hole", "track", "class", "automated")
    return scales


def _starts(rows: Rows, bridge_s: float = 0.0) -> Flags:
    starts = rows.changes("track", "leader_id", "stretch")
    starts |= rows.changes("lane") & ~rows.changes("road")
    starts[1:] |= np.diff(rows["time"]) > np.maximum(rows["hole"][1:], bridge_s * (1 + 1e-6))
    return starts


def _screen_values(rows: Rows) -> None:
    """Values that no car has are faults of a sensor, or stand-ins such as -999."""
    for name, column in HEADERS.items():
        if name not in rows or column not in PLAUSIBLE:
            continue
        lowest, highest = PLAUSIBLE[column]
        if not (odd := (rows[name] < lowest) | (rows[name] > highest)).any():
            continue
        fault = f"{column} lies outside {lowest} to {highest}"
        if rows.prepared:
            rows.account.assumed.append(
                f"{fault} in {odd.sum():,} of {len(odd):,} rows, first in line "
                f"{rows['line'][odd].min()}; they are used as they are."
            )
        elif name == "acceleration":
            rows[name] = np.where(odd, np.nan, rows[name])
        elif name == "speed" and odd.mean() > 4 * TOLERATED_SHARE:
            raise rows.error(
                f"{fault} in {odd.mean():.0%} of the rows",
                *unit_remedies(rows),
                otherwise=f"check the sign and the unit of {rows.header(name)}",
            )
        else:
            rows.drop(odd, fault)


def _drop_no_target(rows: Rows) -> None:
    """A radar that sees nobody reports its greatest range."""
    if len(rows) and (greatest_m := rows["gap"].max()) >= _LEAST_RADAR_RANGE_M:
        blind = rows["gap"] == greatest_m
        if 10 <= blind.sum() < len(rows):
            rows.drop(blind, f"the gap stands at {greatest_m:g} m, as when a radar sees nobody")


def _choose_classes(rows: Rows, options: ReadingOptions) -> None:
    if "class" in rows:
        counts = np.bincount(rows["class"], minlength=len(rows.labels["class"]))
        present = [rows.labels["class"][code] for code in np.flatnonzero(counts)]
        listed = ", ".join(sorted(present)[:10])
        if options.classes:
            wanted = {name.strip().lower() for name in options.classes}
            reason = f"the follower is not among --classes (there are {listed})"
            rows.drop(~rows.is_among("class", wanted), reason)
        elif len(present) > 1:
            rows.account.notes.append(f"Followers of every class were taken: {listed} (--classes).")
    elif options.classes:
        how = "name it with --column class=HEADER, or choose the classes when you convert"
        raise rows.error("there is no class for --classes", otherwise=how)


def _choose_following(rows: Rows, max_headway_s: float | None) -> None:
    """Far behind a leader, a speed limit or a signal decides, which a fit takes for caution."""
    if not len(rows) or (rows.prepared and max_headway_s is None):
        return
    headway_s = _FOLLOWING_S if max_headway_s is None else max_headway_s
    far = rows["gap"] > _QUEUE_GAP_M + headway_s * rows.speeds(_starts(rows))
    if max_headway_s is not None:
        rows.drop(far, "the leader is far ahead (--max-headway)")
    elif far.mean() > _NOTABLE_FREE_SHARE:
        rows.account.assumed.append(
            "Many rows count as following though the leader is far ahead; if a speed limit or "
            f"signals decided there, give --max-headway {_FOLLOWING_S:g}."
        )


def _gap_jumps(rows: Rows) -> Flags:
    """Where the gap leaps, another vehicle has become the leader, whatever the ids say."""
    jumps = np.zeros(len(rows), bool)
    if (within := ~rows["start"][1:]).any():
        intervals_s, surprise_m = np.diff(rows["time"]), np.diff(rows["gap"])
        if "relative_speed" in rows:
            surprise_m += rows["relative_speed"][1:] * intervals_s
        np.abs(surprise_m, out=surprise_m)
        noise_m = np.quantile(surprise_m[within][:: len(rows) // SAMPLE_ROWS + 1], 0.9)
        jumps[1:] = surprise_m > max(_JUMP_M, 5 * noise_m) + 3 * intervals_s**2
    return jumps
