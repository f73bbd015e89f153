"""From cells of text to numbers and times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fhmm_core.support.arrays import Flags, Floats

_DAY_S = 86_400
_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?", "\\n"])
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = {
    ",": r"^[-+]?[1-9]\d{0,2}(,\d{2})*(,\d{3})+(\.\d*)?$",
    ".": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 may be a thousand or one
_MOMENT = (
    r"(?i)^(?P<date>.*?)[ T,_]*(?:(?P<hours>\d{1,2}):)?(?P<minutes>\d{1,2}):"
    r"(?P<seconds>\d\d(?:[.,]\d+)?) ?(?P<half>[ap])?(?:\.?m\.?)?"
    r" ?(?:Z|UTC|GMT|(?P<ahead>[-+]\d\d):?(?P<and>\d\d)?)?$"
)
_GPS = r"^\s*(?P<week>[12]\d{3}):(?P<seconds>\d{1,6}(?:\.\d+)?)\s*$"
_SAMPLE_ROWS = 5_000


def is_text(cells: Any) -> bool:
    return bool(pa.types.is_string(cells.type))


def decimal_marks(columns: Sequence[Any]) -> list[str]:
    """Each column's decimal mark: the one that its own cells show, or else the table's."""
    sure, unsure = np.zeros((2, len(columns), 2))
    for number, cells in enumerate(columns):
        if is_text(cells):
            sample = _tidied(cells[:: len(cells) // _SAMPLE_ROWS + 1])
            either = pc.match_substring_regex(sample, _EITHER)
            for side, mark in enumerate(".,"):
                ends = pc.match_substring_regex(sample, rf"^[^{mark}:]*[{mark}]\d+([eE].*)?$")
                unsure[number, side] = pc.sum(pc.and_(ends, either)).as_py() or 0
                sure[number, side] = pc.sum(pc.and_not(ends, either)).as_py() or 0
    # Recordings have fractions, so a table's only mark is its decimal one.
    table = sure.sum(axis=0) if sure.any() else unsure.sum(axis=0)
    return [".,"[int((own if own.any() else table).argmax())] for own in sure]


def numbers(cells: Any, decimal_mark: str) -> tuple[Floats, Flags]:
    """The values, NaN where there is none, and which of those held something else."""
    if is_text(cells) and decimal_mark == ".":
        with suppress(pa.ArrowInvalid):
            cells = pc.cast(cells, pa.float64())
    if not is_text(cells):
        values = _floats(cells)
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)
    text = _tidied(cells)
    for mark, grouped in _GROUPED.items():
        groups = pc.match_substring_regex(text, grouped)
        if mark == decimal_mark:
            groups = pc.and_not(groups, pc.match_substring_regex(text, _EITHER))
        text = pc.if_else(groups, pc.replace_substring(text, mark, ""), text)
    text = pc.replace_substring(text, ",", ".")
    values = _floats(pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None))
    values = np.where(np.isinf(values), np.nan, values)
    return values, np.isnan(values) & ~_is_missing(cells)


def as_pandas_rounds(cells: Any, values: Floats) -> Floats:
    """pandas' parser can be one bit off for long numbers, and checkpoints hold a hash of those."""
    if not is_text(cells):
        return values
    long = pc.greater(pc.binary_length(cells), 15).fill_null(False)
    theirs = pd.to_numeric(cells.filter(long).to_numpy(zero_copy_only=False), errors="coerce")
    values, at = values.copy(), np.flatnonzero(long.to_numpy(zero_copy_only=False))
    values[at] = np.where(np.isfinite(theirs), theirs, values[at])
    return values


def holds_moments(cells: Any) -> bool:
    """Whether a column holds clock times, dates or durations instead of plain numbers."""
    if not is_text(cells):
        return bool(pa.types.is_temporal(cells.type))
    sample = cells[:_SAMPLE_ROWS].drop_null()
    return bool((pc.mean(pc.match_substring(sample, ":")).as_py() or 0) > 0.5)


def elapsed_s(cells: Any) -> tuple[Floats, Flags]:
    """Like `numbers`, for moments: the seconds since the earliest."""
    if is_text(cells) and pc.any(pc.match_substring_regex(cells[:_SAMPLE_ROWS], _GPS)).as_py():
        parts = pc.extract_regex(cells, _GPS)
        weeks, seconds = (numbers(pc.struct_field(parts, place), ".")[0] for place in (0, 1))
        values, dated, turn_s = 7 * _DAY_S * (weeks - np.nanmin(weeks)) + seconds, True, _DAY_S
        wrong = np.isnan(values) & ~_is_missing(cells)
    elif is_text(cells):
        text = pc.replace_substring_regex(cells, r"(\d:\d\d:\d\d):(\d+\s*)$", r"\1.\2")
        parts = pc.extract_regex(pc.utf8_trim_whitespace(text), _MOMENT)
        hours, minutes, seconds, ahead, more = (
            numbers(pc.replace_substring(pc.struct_field(parts, name), ",", "."), ".")[0]
            for name in ("hours", "minutes", "seconds", "ahead", "and")
        )
        half, date = (pc.struct_field(parts, name).to_pandas() for name in ("half", "date"))
        turn_s = 3600 if np.isnan(hours).all() else _DAY_S
        half = half.fillna("").str.lower()
        hours = np.where(half == "", np.nan_to_num(hours), hours % 12 + 12 * (half == "p"))
        zone_s = np.nan_to_num(3600 * ahead) + np.nan_to_num(60 * np.copysign(more, ahead))
        values = 3600 * hours + 60 * minutes + seconds - zone_s + _DAY_S * _days(date)
        dated, wrong = date.fillna("").ne("").any(), np.isnan(values) & ~_is_missing(cells)
    else:
        moments, turn_s = cells.to_pandas(), _DAY_S
        if dated := not pa.types.is_time(cells.type):
            moments = moments if moments.dtype.kind in "mM" else pd.to_datetime(moments)
            moments = moments - moments.min()
        else:
            moments = pd.to_timedelta(moments.astype(str), errors="coerce")
        values, wrong = moments.dt.total_seconds().to_numpy(), np.zeros(len(cells), bool)
    if np.isnan(values).all():
        return values, wrong
    if not dated and np.nanmax(values) > turn_s - 60 and np.nanmin(values) < 60:
        times_s = np.unique(values[~np.isnan(values)])  # the clock went round, if they have a break
        if np.diff(times_s).max() > 60:
            values = np.where(values <= times_s[np.diff(times_s).argmax()], values + turn_s, values)
    return (values - np.nanmin(values)).round(6), wrong


def _days(dates: pd.Series) -> Floats:
    """Days since the first date. 01/02 and 02/02 are read in the order that keeps them together."""
    codes, texts = pd.factorize(dates.fillna(""))
    readings = []
    for day_first in (True, False):
        days = [_day(text, day_first) for text in texts[:_SAMPLE_ROWS]]
        known = [day for day in days if not np.isnan(day)] or [0.0]
        readings.append((-len(known), max(known) - min(known), np.array(days) - min(known)))
    best = min(readings, key=lambda reading: reading[:2])[2]
    return np.asarray(np.append(best, np.nan)[np.minimum(codes, len(best))])


def _day(text: str, day_first: bool) -> float:
    from dateutil import parser

    if days := re.fullmatch(r"(\d{1,5}) days?", text):  # a duration, as pandas writes it
        return int(days[1])
    try:
        day_first &= not text[:4].isdigit()
        return parser.parse(text[:40], dayfirst=day_first).toordinal() if text else 0
    except (ValueError, ArithmeticError):
        return np.nan


def _tidied(cells: Any) -> Any:
    text = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[\\s'\u2019]", "")
    return pc.replace_substring(text, "\u2212", "-")


def _is_missing(cells: Any) -> Flags:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(cells.fill_null("")))
    return np.asarray(pc.is_in(text, _MISSING).to_numpy(zero_copy_only=False))


def _floats(cells: Any) -> Floats:
    return np.asarray(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
