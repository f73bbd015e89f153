"""A table's layout: what the user says, over what its format fixes, over what its headers mean."""

from dataclasses import replace
from itertools import permutations

from fhmm_core.data.formats.catalogue import BY_NAME, EPISODE_TABLE, recognised
from fhmm_core.data.formats.guessing import SECOND_AXES, guess
from fhmm_core.data.formats.headers import named, recognise, unit_in
from fhmm_core.data.formats.known import KnownFormat
from fhmm_core.data.rows.doubts import DoubtError, Remedy, any_column
from fhmm_core.data.rows.layout import OF_THE_LEADER, QUANTITIES, Basis, Column, Layout
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.units import DIMENSION, USUAL_RATES_HZ
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet
from fhmm_core.support.errors import InputError

_ALTERNATIVES = (
    ({"gap"}, {"spacing"}),
    ({"time"}, {"frame"}),
    ({"relative_speed"}, {"leader_speed"}),
    ({"position", "y"}, {"latitude", "longitude"}),
)
_DISTANCES = {"gap", "spacing", "leader_position", "leader_latitude"}
_MOST_PAIRED = 7  # columns that are tried as the two positions


def describe(sheet: Sheet, options: ReadingOptions) -> Layout:
    """It may lack something, which `require_enough` says."""
    known = _format(sheet, options)
    layout = Layout({}, None, options.rate_hz, options.positions, sheet.name, sheet.headers)
    if known:
        layout.format, layout.rate_hz = known.name, layout.rate_hz or known.rate_hz
        layout.positions = layout.positions or known.positions
    if known is EPISODE_TABLE and not _applies(sheet, options):
        sheet.assumed.append("The columns that were named are not in this table; it has its own.")
        return replace(layout, columns=known.columns(sheet))

    given, ignored = _given(sheet, options)
    settled = set(given) | ignored
    for sides in _ALTERNATIVES:
        for side, other in (sides, sides[::-1]):
            settled |= other if side & set(given) else set()
    if options.layout:
        located = {n: _located(sheet, n, column) for n, column in options.layout.columns.items()}
        ready = {name: column for name, column in located.items() if column}
    else:
        ready = known.columns(sheet) if known else {}
    taken = {column.place for name, column in given.items() if name != "driver_id"}
    for first, second in SECOND_AXES.items():
        if first in ready and given.get(first, ready[first]).place != ready[first].place:
            ready.pop(second, None)
    layout.columns = {
        name: column
        for name, column in ready.items()
        if name not in settled and (column.place not in taken or name == "driver_id")
    } | given
    if not options.layout:
        guess(layout, sheet, set(known.guessed if known else QUANTITIES) - settled - set(ready))
    _name_the_followers(layout)
    return layout


def _format(sheet: Sheet, options: ReadingOptions) -> KnownFormat | None:
    """Options that name an episode table's columns make it anyone's table."""
    known = recognised(sheet)
    if known is EPISODE_TABLE and not _applies(sheet, options):
        return known
    if options.layout:
        return BY_NAME.get(options.layout.format or "")
    return None if known is EPISODE_TABLE and options.columns else known


def _sources(options: ReadingOptions) -> dict[str, str | int]:
    """The columns that the user names, by how a message calls each."""
    described = options.layout.columns if options.layout else {}
    replaced = {named(name).quantity for name in options.columns}
    return {f"--column {name}": source for name, source in options.columns.items() if source} | {
        f"the layout's {name}": each.source
        for name, each in described.items()
        if name not in replaced
    }


def _applies(sheet: Sheet, options: ReadingOptions) -> bool:
    return all(_place(sheet, source) is not None for source in _sources(options).values())


def _place(sheet: Sheet, source: str | int) -> int | None:
    if isinstance(source, str) and sheet.has(source):
        return sheet.find(source)
    number = str(source).strip()
    return int(number) - 1 if number in map(str, range(1, len(sheet.headers) + 1)) else None


def _located(sheet: Sheet, quantity: str, column: Column) -> Column | None:
    """With its number, and with its header's unit if it states none."""
    if (place := _place(sheet, column.source)) is None:
        return None
    column, header = replace(column, source=place + 1), sheet.headers[place]
    meaning = recognise(header)
    own = meaning.unit if meaning and meaning.quantity == quantity else unit_in(header, quantity)
    if own and (column.unit is None or column.unit_basis == Basis.ASSUMED):
        return replace(column, unit=own, unit_basis=Basis.HEADER)
    return column


def _given(sheet: Sheet, options: ReadingOptions) -> tuple[dict[str, Column], set[str]]:
    """The columns that --column names, and the quantities that it takes away.

    `speed_kmh=v` states a unit. `speed_mps=v` may only name the episode table's column, so that
    unit gives way to the header's own and to --units ft.
    """
    given, ignored = {}, set()
    for name, source in options.columns.items():
        meaning = named(name)
        sign = meaning.sign or (1 if meaning.quantity == "relative_speed" else None)
        basis = Basis.ASSUMED if meaning.unit == 1 else Basis.GIVEN
        if not source:
            ignored.add(meaning.quantity)
        elif column := _located(
            sheet, meaning.quantity, Column(source, meaning.unit, sign, unit_basis=basis)
        ):
            given[meaning.quantity] = column
    return given, ignored


def _name_the_followers(layout: Layout) -> None:
    have, columns = set(layout.columns), layout.columns
    if "vehicle_id" in have or layout.format == EPISODE_TABLE.name:
        return
    if "episode_id" in have and holds_vehicles(layout):
        columns["vehicle_id"] = columns.pop("episode_id")  # a trajectory's id is its vehicle's
    elif "driver_id" in have and "episode_id" not in have:
        columns["vehicle_id"] = columns["driver_id"]


def holds_vehicles(layout: Layout) -> bool:
    """Whether a row's leader has to be found among the other rows."""
    have = set(layout.columns)
    return not OF_THE_LEADER & have and ("leader_id" in have or not _DISTANCES & have)


def require_enough(layout: Layout, sheet: Sheet, options: ReadingOptions) -> None:
    have = {*layout.columns, *layout.rivals}
    placed = "position" in have or {"latitude", "longitude"} <= have
    leader_placed = "leader_position" in have or {"leader_latitude", "leader_longitude"} <= have
    among_others = "vehicle_id" in have and (not OF_THE_LEADER & have or "leader_id" in have)
    needs = {
        "time": {"time", "frame"} & have or layout.rate_hz,
        "speed": "speed" in have or placed,
        "gap": {"gap", "spacing"} & have or (placed and (leader_placed or among_others)),
    }
    lacking = [name for name, there in needs.items() if not there]
    unnamed = "gap" in lacking and placed and not (OF_THE_LEADER | {"vehicle_id"}) & have
    untimed = not {"time", "frame"} & have and "time" not in lacking
    nothing = len(have & set(DIMENSION)) < 3 and len(lacking) + untimed > 1
    columns = f"its columns are {sheet.listing()}"
    if sheet.numbered(len(sheet.headers)):
        columns = f"it has no header, so its columns are called 1 to {len(sheet.headers)}"

    for name, source in _sources(options).items():
        if _place(sheet, source) is not None or layout.format == EPISODE_TABLE.name:
            continue
        if layout.format and not options.layout and not lacking:
            sheet.assumed.append(f"{name} was not used: this table has no column {source!r}.")
            continue
        kind = NoRecordingsError if nothing else InputError
        raise kind(f"{sheet.name} has no column {source!r} for {name}; {columns}.")
    if lacking and len(sheet.headers) < 3:
        kind = NoRecordingsError if nothing else InputError
        raise kind(f"{sheet.name} is no table of recordings: it has under three columns.")
    if lacking:
        cause = f"{sheet.name} has no column that is recognised as the {' or the '.join(lacking)}"
        how = "name it with " + " ".join(f"--column {name}=HEADER" for name in lacking)
        how += ", or give --rate if it has no time" * ("time" in lacking)
        how += "; if each row is one vehicle, name its id with --column vehicle_id=HEADER" * unnamed
        if nothing:
            raise NoRecordingsError(f"{cause} ({columns}); {how}.")
        raise DoubtError(f"{cause} ({columns})", _remedies(layout, lacking, unnamed), how)
    for quantity, places in layout.rivals.items():
        names = [layout.name(place) for place in places]
        raise DoubtError(
            f"{sheet.name}: both {' and '.join(names[:2])} could be the {quantity}",
            any_column(quantity, names, proofs=0),
            f"choose with --column {quantity}=HEADER, or a column's number",
        )


def _remedies(layout: Layout, lacking: list[str], unnamed: bool) -> list[Remedy]:
    """`unnamed` says that the rows have positions, but no vehicle to which they belong."""
    if lacking[1:]:
        return []
    unused = layout.unused()
    remedies = any_column(lacking[0], unused)
    if unnamed:
        remedies += any_column("vehicle_id", unused)
    elif lacking == ["gap"] and "position" in layout:
        if "vehicle_id" in layout:
            told = dict.fromkeys(sorted(OF_THE_LEADER & set(layout.columns)), "")
            remedies.insert(0, Remedy(told, condition="if each row is one vehicle", proofs=1))
        remedies += any_column("leader_position", unused)
    elif lacking == ["gap"] and {"leader_speed", "relative_speed"} & set(layout.columns):
        for own, ahead in permutations(unused[:_MOST_PAIRED], 2):
            remedies.append(Remedy({"position": own, "leader_position": ahead}, proofs=2))
    if lacking == ["time"]:
        remedies += [Remedy(options={"rate_hz": each}, proofs=1) for each in USUAL_RATES_HZ]
    return remedies
