"""OpenACC, once `shapes` has given each vehicle of its platoons a row of its own."""

import numpy as np

from fhmm_core.data.formats.known import KnownFormat
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.rows.table import Rows
from fhmm_core.data.rows.units import squashed
from fhmm_core.data.sheets.sheet import Sheet

NAME = "OpenACC"
_PEOPLE, _CRUISE_CONTROL = "0", "1"


def mode(sheet: Sheet) -> str | None:
    """What a line above the header says of who drove."""
    rows = (row for row in sheet.preamble if len(row) > 1 and squashed(row[0]) == "acc")
    return next((row[1][:1] for row in rows), None)


def _say_who_drove(rows: Rows, sheet: Sheet, options: ReadingOptions) -> None:
    named = "automated" in rows
    driver = rows.labels["automated"] if named else [""]
    unnamed = {_PEOPLE: "no", _CRUISE_CONTROL: "yes"}.get(mode(sheet) or "", "unknown")
    answers = {"human": "no", "": unnamed}
    rows.labels["automated"] = [answers.get(label.lower(), "yes") for label in driver]
    if not named:
        rows["automated"] = np.zeros(len(rows), np.int8)


OPENACC = KnownFormat(
    NAME,
    {
        "time": "Time", "vehicle_id": "Vehicle", "leader_id": "Leader", "speed": "Speed",
        "leader_speed": "Leader speed", "gap": "IVS", "automated": "Driver",
    },
    lambda sheet, _: sheet.format == NAME,
    guessed=("position", "y", "latitude", "longitude"),
    prepare=_say_who_drove,
    trusted=True,
)  # fmt: skip
