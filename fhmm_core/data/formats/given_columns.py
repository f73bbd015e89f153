"""--column on a format whose columns are known."""

from fhmm_core.data.formats.headers import named
from fhmm_core.data.rows.options import ReadingOptions
from fhmm_core.data.sheets.sheet import Sheet

_SPARE = ("acceleration", "class")


def with_given_columns(
    layout: dict[str, int], sheet: Sheet, options: ReadingOptions
) -> dict[str, int]:
    """A known format's layout, in which --column may replace a column or ignore a spare one."""
    layout = dict(layout)
    for name, source in options.columns.items():
        quantity = named(name).quantity
        if source and sheet.has(source) and quantity in (*layout, *_SPARE):
            layout[quantity] = sheet.find(source)
        elif not source and quantity in _SPARE:
            layout.pop(quantity, None)
        else:
            sheet.assumed.append(f"--column {name} does not apply to this format.")
    return layout
