"""What physics cannot tell: feet from metres throughout, and a spacing from a gap."""

import numpy as np

from fhmm_core.data.checks.physics import Agreement
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import SAMPLE_ROWS, Rows
from fhmm_core.support.arrays import Flags, Floats

_LONGEST_USUAL_M = 9.0
_FASTEST_USUAL_MPS = 50.0
_HARDEST_USUAL_MPS2 = 3.6  # over a second; people's 99th percentile is about 2
_QUEUE_MPS, _QUEUE_ROWS = 1.5, 20
_WIDEST_QUEUE_GAP_M = 6.0
_SHORTEST_SPACING_M = 3.5
_SAME_M = 0.3
_SHORTEST_USUAL_M = 1.7
_LEAST_USUAL_HEADWAY_S = 0.33
_MOST_OVERLAPPING_SHARE = 0.2


def doubt_gap(rows: Rows, agreement: Agreement) -> None:
    """Stop if what is called a gap grows with the speed, as the distance driven does."""
    travel, header = agreement.travel, rows.header("gap")
    if "gap" not in rows or "gap" in rows.stated or rows.prepared or travel is None:
        return
    escaping = agreement.gap is not None and agreement.gap.clear and agreement.gap.misfit(1) < 0.1
    if travel.correlation > 0.95 and travel.ratio > 0.25 and not escaping:
        rows.doubt(
            f"{header} grows with the speed, so it seems the distance driven and not a gap; give "
            f"--column position={header} --column gap=, or name the gap with --column gap=HEADER",
        )


def doubt_units(rows: Rows, starts: Flags, interval_s: float, options: ReadingOptions) -> None:
    """Stop if values that were taken as SI units do not look it."""
    linked = "proportions" in rows.stated  # of lengths and speeds
    metres = "length" in rows.stated or options.units == "m"
    borrowed = "borrowed speed" in rows.stated and "relative_speed" in rows.account.columns
    speeds_known, linked = "speed" in rows.stated and not borrowed, linked and not borrowed
    if (metres or speeds_known) and (linked or (metres and speeds_known)):
        return
    signs = []
    for name in ("leader_length", "length"):
        if (
            not metres
            and name in rows
            and (length := _quantile(rows[name], 0.2)) > _LONGEST_USUAL_M
        ):
            signs = [f"even short vehicles are {length:.1f} long"]
    speed = rows.speeds(starts)
    if not speeds_known:
        if (fast := _quantile(speed, 0.9)) > _FASTEST_USUAL_MPS:
            signs.append(f"speeds reach {fast:.0f}")
        lag, run = max(round(np.nan_to_num(1 / interval_s)), 1), np.cumsum(starts)
        changes = np.abs(speed[lag:] - speed[:-lag])[run[lag:] == run[:-lag]] / (lag * interval_s)
        if (hard := _quantile(changes, 0.98)) > _HARDEST_USUAL_MPS2:
            signs.append(f"accelerations often reach {hard:.1f}")
    if not signs or (metres and "speed" not in rows):
        return
    feet = "--units ft if it is in feet, or --units m"
    speeds = f"the speed's unit, as in --column speed_kmh={rows.header('speed')} or speed_mps="
    speeds += rows.header("speed")
    remedy = feet if linked or "speed" not in rows else speeds if metres else f"{speeds}, or {feet}"
    raise rows.error(f"it does not look like metres and m/s ({', '.join(signs)}); give {remedy}.")


def settle_gap(rows: Rows, starts: Flags, options: ReadingOptions) -> None:
    """Leave a `gap` from bumper to bumper, from whichever distances there are."""
    name = "gap" if "gap" in rows else "spacing" if "spacing" in rows else None
    placed = "position" in rows and "leader_position" in rows
    apart = rows["leader_position"] - rows["position"] if placed else None
    if name is None:
        assert apart is not None
        distance, front_to_front = apart, True
    else:
        distance = rows[name]
        settled = name in rows.stated or not options.checks
        front_to_front = name == "spacing"
        if not settled:
            front_to_front = _is_spacing(rows, name, apart, starts, options)
            if front_to_front != (name == "spacing"):
                kind = "front to front" if front_to_front else "bumper to bumper"
                rows.account.corrected.append(f"{rows.header(name)} is measured {kind}.")
    rows["gap"] = distance - _leader_length_m(rows, options) if front_to_front else distance
    if options.checks and front_to_front:
        _doubt_lengths(rows, distance)
    elif options.checks and not {"gap", "length"} & rows.stated and not options.units:
        _doubt_time_gap(rows, starts, rows.header(name or "gap"))
    if options.vehicle_length_m is not None and not front_to_front and not rows.prepared:
        rows.account.assumed.append(
            f"--vehicle-length was not used, since {rows.header(name or 'gap')} is bumper to "
            "bumper; if it is not, give --column spacing=HEADER."
        )
    rows.discard("spacing", "leader_position", "leader_length", "length")


def _doubt_lengths(rows: Rows, spacing_m: Floats) -> None:
    """Stop if the vehicles' lengths seem to have another unit than the distances."""
    lengths_m = spacing_m - rows["gap"]
    usual_m, overlapping = _quantile(lengths_m, 0.5), np.mean((spacing_m > 0) & (rows["gap"] <= 0))
    odd = usual_m < _SHORTEST_USUAL_M or _quantile(lengths_m, 0.2) > _LONGEST_USUAL_M
    borrowed = {"borrowed length", "borrowed leader_length"} & rows.stated
    if overlapping > _MOST_OVERLAPPING_SHARE or (odd and borrowed):
        rows.doubt(
            f"vehicles come out {usual_m:.1f} m long, and {overlapping:.0%} of the rows overlap; "
            "check the lanes and the unit of the lengths: --vehicle-length is in metres, and "
            "--column length_ft=HEADER or leader_length_m=HEADER states one",
        )


def _doubt_time_gap(rows: Rows, starts: Flags, header: str) -> None:
    speed_mps, gap = _quantile(rows.speeds(starts), 0.5), _quantile(rows["gap"], 0.5)
    if speed_mps > 3 and 0 < gap < min(_LEAST_USUAL_HEADWAY_S * speed_mps, 5):
        rows.doubt(
            f"{header} is typically {gap:.1f} at {speed_mps:.0f} m/s, so it seems a time and not a "
            "distance; name the distance with --column gap=HEADER",
        )


def _is_spacing(
    rows: Rows, name: str, apart: Floats | None, starts: Flags, options: ReadingOptions
) -> bool:
    distance, header = rows[name], rows.header(name)
    has_length = "leader_length" in rows or options.vehicle_length_m is not None
    if apart is not None:
        shortfall_m = _quantile(apart - distance, 0.5)
        if _SHORTEST_SPACING_M / 2 < shortfall_m < 30:
            return False
        if abs(shortfall_m) < _SAME_M:
            return _quantile(distance, 0.02) > _SHORTEST_SPACING_M or name == "spacing"
    if _quantile(distance[distance > 0], 0.02) < _SHORTEST_SPACING_M:
        return False
    queued = distance[np.abs(rows.speeds(starts)) < _QUEUE_MPS]
    closest_m = _quantile(queued, 0.02) if len(queued) >= _QUEUE_ROWS else np.nan
    wide = closest_m > _WIDEST_QUEUE_GAP_M and (not rows.prepared or starts.sum() >= 10)
    if name == "gap" and not wide:
        return False
    if options.vehicle_length_m is not None or (has_length and name == "spacing"):
        return True
    cause = f"queues never close below {closest_m:.1f} m, so " if wide else ""
    remedy = f"--column spacing={header}" if has_length else "--vehicle-length"
    rows.doubt(
        f"{cause}{header} may be measured front to front; if so give {remedy}, and if it is "
        f"bumper to bumper --column gap={header}",
    )
    return False


def _leader_length_m(rows: Rows, options: ReadingOptions) -> Floats | float:
    given_m = options.vehicle_length_m
    if "leader_length" in rows:
        known = rows["leader_length"] > 0
        if known.all():
            return rows["leader_length"]
        if known.any():
            usual_m = _quantile(rows["leader_length"][known], 0.5) if given_m is None else given_m
            rows.account.assumed.append(f"Leaders without a length are {usual_m:.1f} m long.")
            return np.where(known, rows["leader_length"], usual_m)
    if given_m is not None:
        rows.account.notes.append(f"The gap is the spacing less a length of {given_m:g} m.")
        return given_m
    if "length" in rows and (usual_m := _quantile(rows["length"], 0.5)) > 0:
        rows.account.assumed.append(f"Leaders are as long as {rows.header('length')} says.")
        return np.where(rows["length"] > 0, rows["length"], usual_m)
    rows.account.assumed.append(
        f"No vehicle length is given, so the gap is the spacing less {rows.usual_length_m:g} m "
        "(--vehicle-length)."
    )
    return rows.usual_length_m


def _quantile(values: Floats, share: float) -> float:
    sample = values[:: len(values) // SAMPLE_ROWS + 1]
    sample = sample[np.isfinite(sample)]
    return float(np.quantile(sample, share)) if len(sample) else np.nan
