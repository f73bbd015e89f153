"""Advice that works: each remedy is tried, and suggested only if the physics then holds."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fhmm_core.data import extraction
from fhmm_core.data.checks import physics, plausibility
from fhmm_core.data.formats.applying import read_rows
from fhmm_core.data.formats.describing import describe
from fhmm_core.data.formats.headers import named
from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.doubts import DoubtError, Remedy
from fhmm_core.data.rows.layout import OF_THE_LEADER
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.sheets.sheet import Blocks, Sheet
from fhmm_core.support.errors import InputError

_TRIED_ROWS, _MOST_TRIALS, _MOST_SAID = 50_000, 50, 3
_BORNE_OUT = 0.1  # a log ratio
_FLAGS = {"rate_hz": "--rate", "units": "--units", "vehicle_length_m": "--vehicle-length"}
_FLAGS |= {"lane_width_m": "--lane-width", "positions": "--positions"}
_OF_THE_PAIR = {"gap", "spacing", *OF_THE_LEADER}
_LAYOUT = "describe it in a layout, which `convert --save-layout layout.toml` starts for you"


@dataclass(frozen=True)
class _Outcome:
    remedy: Remedy
    merit: tuple[int, int]
    """How many checks bear it out, and then how few corrections it leaves to be made."""
    rows: int
    speed_mps: float
    gap_m: float


def advised(doubt: DoubtError, sheet: Sheet, options: ReadingOptions) -> InputError:
    """The doubt as one sentence, with the remedies that do best."""
    top = _top(sheet)
    outcomes, doubles = _trials(top, options, doubt.remedies)
    outcomes = outcomes or _trials(top, options, doubles)[0]
    if not outcomes:
        return InputError(f"{doubt}; {doubt.otherwise or _LAYOUT}.")
    most_rows = max(each.rows for each in outcomes)
    outcomes = [each for each in outcomes if each.rows > 0.8 * most_rows]
    best_merit = max(each.merit for each in outcomes)
    said = [
        f"{each.remedy.condition} give {_flags(each.remedy)} (median speed {each.speed_mps:.1f} "
        f"m/s, gap {each.gap_m:.1f} m)".strip()
        for each in outcomes
        if each.merit == best_merit
    ]
    return InputError(f"{doubt}; {', or '.join(said[:_MOST_SAID])}.")


def _trials(
    sheet: Sheet, options: ReadingOptions, remedies: list[Remedy]
) -> tuple[list[_Outcome], list[Remedy]]:
    """Those that work, and those that only lead to another doubt, each with a remedy for that."""
    outcomes: list[_Outcome] = []
    doubles = []
    for remedy in remedies[:_MOST_TRIALS]:
        try:
            outcomes += filter(None, [_tried(sheet, options, remedy)])
        except DoubtError as further:
            if not remedy.proofs or len(remedies) == 1:
                doubles += [_both(remedy, each) for each in further.remedies]
        except InputError:
            continue
    return outcomes, doubles


def _top(sheet: Sheet) -> Sheet:
    """Its first rows, read once."""
    columns: dict[int, object] = {}

    def blocks(wanted: Sequence[int]) -> Blocks:
        if missing := [place for place in wanted if place not in columns]:
            columns.update(zip(missing, sheet.whole(missing, _TRIED_ROWS), strict=True))
        yield [columns[place] for place in wanted]

    return replace(sheet, blocks=blocks)


def _tried(sheet: Sheet, options: ReadingOptions, remedy: Remedy) -> _Outcome | None:
    replaced = {named(name).quantity for name in remedy.columns}
    kept = {
        name: each for name, each in options.columns.items() if named(name).quantity not in replaced
    }
    options = replace(options, columns=kept | dict(remedy.columns), **remedy.options)
    sheet = replace(sheet, assumed=[])
    rows = read_rows(sheet, describe(sheet, options), options, Account(sheet.name))
    extraction.extract(rows, extraction.pair(rows, options), options, None)
    if not len(rows):
        return None
    agreement = physics.gather(rows, rows["start"])
    fits = [
        fit for fit in (agreement.gap, agreement.position, agreement.speed) if fit and fit.clear
    ]
    if any(fit.correlation < 0 or fit.misfit(1) > physics.LENIENT for fit in fits):
        return None
    proofs = sum(fit.misfit(1) < _BORNE_OUT for fit in fits)
    if proofs < remedy.proofs:
        return None
    if remedy.proofs and replaced & _OF_THE_PAIR and not _bears_out_the_gap(rows, agreement):
        return None
    if remedy.of_units and not plausibility.looks_like_traffic(rows, agreement.interval):
        return None
    speed_mps = float(np.median(rows.speeds(rows["start"])))
    merit = proofs, -len(rows.account.corrected)
    return _Outcome(remedy, merit, len(rows), speed_mps, float(np.median(rows["gap"])))


def _bears_out_the_gap(rows: Rows, agreement: physics.Agreement) -> bool:
    """The follower's own columns can agree with each other whatever is taken for the gap."""
    if "relative_speed" in rows:
        return agreement.gap is not None and agreement.gap.clear
    return bool(np.diff(rows["gap"])[~rows["start"][1:]].any())


def _both(first: Remedy, second: Remedy) -> Remedy:
    return Remedy(
        {**first.columns, **second.columns},
        {**first.options, **second.options},
        " and ".join(filter(None, [first.condition, second.condition])),
        max(first.proofs, second.proofs),
        first.of_units or second.of_units,
    )


def _flags(remedy: Remedy) -> str:
    flags = [f"--column {shlex.quote(f'{name}={each}')}" for name, each in remedy.columns.items()]
    for name, value in remedy.options.items():
        flags.append(f"{_FLAGS[name]} {value if isinstance(value, str) else format(value, 'g')}")
    return " ".join(flags)
