"""What physics cannot tell: feet from metres throughout, and a spacing from a gap."""

import numpy as np

from fhmm_core.arrays import Flags, Floats
from fhmm_core.data.options import ReadingOptions
from fhmm_core.data.physics import doubt_or_stop
from fhmm_core.data.rows import Rows
from fhmm_core.data.series import derivative

_LONGEST_USUAL_M = 9.0
_FASTEST_USUAL_MPS = 50.0
_HARDEST_USUAL_MPS2 = 3.6  # over a second; people's 99th percentile is about 2
_QUEUE_MPS, _QUEUE_ROWS = 1.5, 20
_WIDEST_QUEUE_GAP_M = 6.0
_SHORTEST_SPACING_M = 3.5
_SAME_M = 0.3


def doubt_metres(rows: Rows, starts: Flags, interval_s: float) -> None:
    """Stop if lengths that were taken as metres look like feet."""
    signs = []
    for name in ("leader_length", "length"):
        if name in rows and (length := _quantile(rows[name], 0.2)) > _LONGEST_USUAL_M:
            signs = [f"even short vehicles are {length:.1f} long"]
    speed = speed_of(rows, starts)
    if (fast := _quantile(speed, 0.9)) > _FASTEST_USUAL_MPS:
        signs.append(f"speeds reach {fast:.0f}")
    lag, run = max(round(np.nan_to_num(1 / interval_s)), 1), np.cumsum(starts)
    changes = np.abs(speed[lag:] - speed[:-lag])[run[lag:] == run[:-lag]] / (lag * interval_s)
    if (hard := _quantile(changes, 0.98)) > _HARDEST_USUAL_MPS2:
        signs.append(f"accelerations often reach {hard:.1f}")
    if signs:
        raise rows.error(
            f"it states no unit and looks like feet ({', '.join(signs)}); give --units ft, or "
            "--units m if it is in metres."
        )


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
    if options.vehicle_length_m is not None and not front_to_front and not rows.prepared:
        rows.account.assumed.append(
            f"--vehicle-length was not used, since {rows.header(name or 'gap')} is bumper to "
            "bumper; if it is not, give --column spacing=HEADER."
        )
    rows.discard("spacing", "leader_position", "leader_length", "length")


def _is_spacing(
    rows: Rows, name: str, apart: Floats | None, starts: Flags, options: ReadingOptions
) -> bool:
    distance, header = rows[name], rows.header(name)
    has_length = "leader_length" in rows or options.vehicle_length_m is not None
    if apart is not None:
        shortfall_m = _quantile(apart - distance, 0.5)
        if _SHORTEST_SPACING_M / 2 < shortfall_m < 30:
            return False
        if abs(shortfall_m) < _SAME_M and (has_length or name == "spacing"):
            return _quantile(distance, 0.02) > _SHORTEST_SPACING_M or name == "spacing"
    if _quantile(distance[distance > 0], 0.02) < _SHORTEST_SPACING_M:
        return False
    queued = distance[np.abs(speed_of(rows, starts)) < _QUEUE_MPS]
    closest_m = _quantile(queued, 0.02) if len(queued) >= _QUEUE_ROWS else np.nan
    wide = closest_m > _WIDEST_QUEUE_GAP_M and (not rows.prepared or starts.sum() >= 10)
    if name == "gap" and not wide:
        return False
    if options.vehicle_length_m is not None or (has_length and name == "spacing"):
        return True
    cause = f"queues never close below {closest_m:.1f} m, so " if wide else ""
    remedy = f"--column spacing={header}" if has_length else "--vehicle-length"
    doubt_or_stop(
        rows,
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


def speed_of(rows: Rows, starts: Flags) -> Floats:
    return rows["speed"] if "speed" in rows else derivative(rows["position"], rows["time"], starts)


def _quantile(values: Floats, share: float) -> float:
    sample = values[:: len(values) // 200_000 + 1]
    sample = sample[np.isfinite(sample)]
    return float(np.quantile(sample, share)) if len(sample) else np.nan
