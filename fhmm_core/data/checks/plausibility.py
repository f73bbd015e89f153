"""What physics cannot tell: feet from metres throughout, and a spacing from a gap."""

import numpy as np

from fhmm_core.data.checks.physics import Agreement
from fhmm_core.data.checks.scales import unit_remedies
from fhmm_core.data.rows.doubts import Remedy, any_column
from fhmm_core.data.rows.layout import LENGTH_AHEAD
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
_LEAST_USUAL_HEADWAY_S, _LEAST_LIKELY_HEADWAY_S = 0.33, 0.5
_NOTABLE_OVERLAPPING_SHARE, _MOST_OVERLAPPING_SHARE = 0.01, 0.2


def forget_time_headway(rows: Rows) -> None:
    """Beside both positions, a headway shows itself as a time: by the speed, it gives theirs."""
    if not {"position", "leader_position", "speed"} <= set(rows.columns):
        return
    for name in ("gap", "spacing"):
        if name in rows and name not in rows.stated and not rows.has_own_unit(name):
            apart = rows["leader_position"] - rows["position"]
            if _spread(apart - rows[name] * rows["speed"]) < _spread(apart - rows[name]) / 2:
                rows.account.corrected.append(f"{rows.header(name)} is a time, and is unused.")
                rows.forget(name)


def doubt_gap(rows: Rows, agreement: Agreement) -> None:
    """Stop if what is called a gap grows with the speed, as the distance driven does."""
    travel, header = agreement.travel, rows.header("gap")
    if "gap" not in rows or "gap" in rows.stated or rows.prepared or travel is None:
        return
    escaping = agreement.gap is not None and agreement.gap.clear and agreement.gap.misfit(1) < 0.1
    if travel.correlation > 0.95 and travel.ratio > 0.25 and not escaping:
        name = rows.layout.name_of("gap")
        rows.doubt(
            f"{header} grows with the speed, so it seems the distance driven and not a gap",
            Remedy({"position": name, "gap": ""}),
            *any_column("gap", rows.layout.unused(), position=name),
        )


def doubt_units(rows: Rows, starts: Flags, interval_s: float, options: ReadingOptions) -> None:
    """Stop if values that were taken as SI units do not look it."""
    linked = "proportions" in rows.stated  # of lengths and speeds
    metres = "length" in rows.stated or options.units == "m"
    speeds_known = "speed" in rows.stated and not (rows.borrows_unit("speed") and not linked)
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
    if not speeds_known:
        signs += _odd_speeds(rows, starts, interval_s)
    if signs and not (metres and "speed" not in rows):
        raise rows.error(
            f"it does not look like metres and m/s ({', '.join(signs)})",
            *unit_remedies(rows),
            otherwise="state its units in a layout, which `convert --save-layout` writes",
        )


def _odd_speeds(rows: Rows, starts: Flags, interval_s: float) -> list[str]:
    signs, speed = [], rows.speeds(starts)
    if (fast := _quantile(speed, 0.9)) > _FASTEST_USUAL_MPS:
        signs.append(f"speeds reach {fast:.0f}")
    lag, run = max(round(np.nan_to_num(1 / interval_s)), 1), np.cumsum(starts)
    changes = np.abs(speed[lag:] - speed[:-lag])[run[lag:] == run[:-lag]] / (lag * interval_s)
    if (hard := _quantile(changes, 0.98)) > _HARDEST_USUAL_MPS2:
        signs.append(f"accelerations often reach {hard:.1f}")
    return signs


def looks_like_traffic(rows: Rows, interval_s: float) -> bool:
    """Of finished episodes: whether speeds, accelerations and time gaps are those of people."""
    speed_mps, gap_m = _quantile(rows.speeds(rows["start"]), 0.5), _quantile(rows["gap"], 0.5)
    close = speed_mps > 3 and gap_m < _LEAST_LIKELY_HEADWAY_S * speed_mps
    return not close and not _odd_speeds(rows, rows["start"], interval_s)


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
                rows.layout.columns["spacing" if front_to_front else "gap"] = (
                    rows.layout.columns.pop(name)
                )
        if front_to_front and apart is not None and LENGTH_AHEAD[rows.layout.positions or "front"]:
            distance = apart  # a spacing beside centres may be between the fronts
    rows["gap"] = distance - _length_between_m(rows, options) if front_to_front else distance
    if options.checks and front_to_front:
        _doubt_lengths(rows, distance)
        _doubt_fronts(rows, distance)
    elif options.checks and not {"gap", "length"} & rows.stated and not options.units:
        _doubt_time_gap(rows, starts, rows.header(name or "gap"))
    if options.vehicle_length_m is not None and not front_to_front and not rows.prepared:
        rows.account.assumed.append(
            f"--vehicle-length was not used, since {rows.header(name or 'gap')} is bumper to "
            "bumper; if it is not, give --column spacing=HEADER."
        )
    if options.positions and not front_to_front and not rows.prepared:
        rows.account.assumed.append("--positions was not used, since the table has the gap.")
    rows.discard("spacing", "leader_position", "leader_length", "length")


def _doubt_lengths(rows: Rows, spacing_m: Floats) -> None:
    """Stop if the vehicles' lengths seem to have another unit than the distances."""
    lengths_m = spacing_m - rows["gap"]
    usual_m, overlapping = _quantile(lengths_m, 0.5), np.mean((spacing_m > 0) & (rows["gap"] <= 0))
    odd = 0 < usual_m < _SHORTEST_USUAL_M or _quantile(lengths_m, 0.2) > _LONGEST_USUAL_M
    layout = rows.layout
    lengths = [name for name in ("length", "leader_length") if name in layout]
    borrowed = "length" in rows.stated and rows.borrows_unit(*lengths)
    if overlapping > _MOST_OVERLAPPING_SHARE or (odd and borrowed):
        units = [
            Remedy({f"{name}_{unit}": layout.name_of(name) for name in lengths}, of_units=True)
            for unit in (["m"] * (usual_m < _SHORTEST_USUAL_M) or ["ft"])
            if lengths and odd
        ]
        apart = [] if "leader_id" in layout else layout.unused()
        rows.doubt(
            f"vehicles come out {usual_m:.1f} m long, and {overlapping:.0%} of the rows overlap, "
            "so the lanes or the unit of the lengths seem wrong",
            *units,
            *any_column("road" if "lane" in layout else "lane", apart, proofs=0),
        )


def _doubt_fronts(rows: Rows, spacing_m: Floats) -> None:
    """Stop if vehicles overlap only because their positions were taken as their fronts."""
    if rows.layout.positions or "positions" in rows.stated or "length" not in rows:
        return
    overlapping = np.mean((spacing_m > 0) & (rows["gap"] <= 0))
    if overlapping < _NOTABLE_OVERLAPPING_SHARE:
        return
    excess_m = spacing_m - rows["gap"] - rows["length"]  # of the leader's length over its own
    remedies = [
        Remedy({}, {"positions": place}, f"if positions are {place}s")
        for place, share in LENGTH_AHEAD.items()
        if np.mean((spacing_m > 0) & (rows["gap"] + share * excess_m <= 0)) < overlapping / 10
    ]
    if remedies:
        cause = f"{overlapping:.0%} of the rows overlap if positions are the vehicles' fronts"
        rows.doubt(cause, *remedies)


def _doubt_time_gap(rows: Rows, starts: Flags, header: str) -> None:
    speed_mps, gap = _quantile(rows.speeds(starts), 0.5), _quantile(rows["gap"], 0.5)
    if speed_mps > 3 and 0 < gap < min(_LEAST_USUAL_HEADWAY_S * speed_mps, 5):
        rows.doubt(
            f"{header} is typically {gap:.1f} at {speed_mps:.0f} m/s, so it seems a time and not a "
            "distance",
            *any_column("gap", rows.layout.unused()),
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
        if "gap" not in header.lower() and options.vehicle_length_m is None:
            rows.account.assumed.append(f"{header} was taken as bumper to bumper (--column).")
        return False
    if options.vehicle_length_m is not None or (has_length and name == "spacing"):
        rows.account.assumed.append(f"{header} was taken as front to front (--column).")
        return True
    cause = f"queues never close below {closest_m:.1f} m, so " if wide else ""
    column, usual_m = rows.layout.name_of(name), rows.usual_length_m
    remedy = Remedy({"spacing": column}, condition="if it is")
    if not has_length:
        condition = f"if it is, and vehicles are {usual_m:g} m long,"
        remedy = Remedy({}, {"vehicle_length_m": usual_m}, condition)
    as_it_is = Remedy({"gap": column}, condition="if it is bumper to bumper")
    rows.doubt(f"{cause}{header} may be measured front to front", remedy, *[as_it_is] * (not wide))
    return False


def _length_between_m(rows: Rows, options: ReadingOptions) -> Floats | float:
    """The parts of both vehicles that lie between their positions."""
    leader_m = _leader_length_m(rows, options)
    usual_m = options.vehicle_length_m or _quantile(np.atleast_1d(leader_m), 0.5)
    own_m = np.where(rows["length"] >= 0, rows["length"], usual_m) if "length" in rows else usual_m
    positions = rows.layout.positions
    if positions is None and "positions" not in rows.stated:
        if np.any(np.abs(own_m - leader_m) > _SAME_M):
            rows.account.assumed.append(
                "Positions were taken as the vehicles' fronts, which matters as their lengths "
                "differ; in most drone recordings they are centres (--positions)."
            )
    elif share := LENGTH_AHEAD[positions or "front"]:
        rows.account.notes.append(f"Positions are those of each vehicle's {positions}.")
        if "length" not in rows and "leader_length" in rows:
            rows.account.assumed.append(f"Followers are {usual_m:.1f} m long (--vehicle-length).")
        return (1 - share) * leader_m + share * own_m
    return leader_m


def _leader_length_m(rows: Rows, options: ReadingOptions) -> Floats | float:
    given_m = options.vehicle_length_m
    if "leader_length" in rows:
        known = rows["leader_length"] >= 0 if given_m is None else rows["leader_length"] > 0
        if zeros := int((known & (rows["leader_length"] == 0)).sum()):
            rows.account.assumed.append(
                f"The leader's length is 0 in {zeros:,} rows, so there the gap is the spacing "
                "(--vehicle-length)."
            )
        if known.all():
            if given_m is not None:
                rows.account.assumed.append(
                    "--vehicle-length was not used, since the table has the lengths."
                )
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


def _spread(values: Floats) -> float:
    return _quantile(values, 0.75) - _quantile(values, 0.25)


def _quantile(values: Floats, share: float) -> float:
    sample = values[:: len(values) // SAMPLE_ROWS + 1]
    sample = sample[np.isfinite(sample)]
    return float(np.quantile(sample, share)) if len(sample) else np.nan
