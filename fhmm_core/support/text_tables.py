"""Users' tables: CSV in which their text stays text, and the columns of a forecast."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fhmm_core.support.arrays import Floats
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath, atomic_path, require_writable

if TYPE_CHECKING:  # a SUMO run escapes its text here, and starts sooner without pandas
    import pandas as pd

# A spreadsheet runs a cell that starts like this, unless it is a plain number. Leading apostrophes
# are matched too, so that escaping can be undone exactly.
_FORMULA = re.compile(r"'*(?![+-]?\d+(\.\d+)?\Z)[=+\-@\t\r]")


def as_text_cell(text: str) -> str:
    """Keep users' text from being read as a formula, with a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def escape_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """A copy whose text columns are safe to open in a spreadsheet."""
    escaped = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        changes = {text: as_text_cell(str(text)) for text in table[name].dropna().unique()}
        escaped[name] = table[name].map(changes)
    return escaped.rename(columns=lambda name: as_text_cell(str(name)))


def require_csv_output(path: Path, inputs: Iterable[StrPath] | None = None) -> None:
    """With `inputs`, also check that it can be written and is none of them."""
    if (suffix := path.suffix.lower()) in (".parquet", ".xlsx", ".zip", ".bz2", ".xz"):
        raise InputError(f"This output is CSV, not {suffix}; end its name in .csv or .csv.gz.")
    if inputs is not None:
        require_writable(path, inputs)


def write_csv(table: "pd.DataFrame | Iterable[pd.DataFrame]", path: StrPath) -> None:
    """Write a table, or its parts one after another. A name that ends in .gz compresses it."""
    import pandas as pd

    require_csv_output(Path(path))
    with atomic_path(path) as temporary:
        for number, part in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            mode = "a" if number else "w"
            escape_text(part).to_csv(
                temporary,
                mode=mode,
                header=not number,
                index=False,
                lineterminator="\n",
                compression="gzip" if temporary.suffix.lower() == ".gz" else None,
            )


def forecast_columns(answer: Mapping[str, Floats], levels: Sequence[float]) -> dict[str, Floats]:
    """Each array is (follower, step), or has a last axis of regimes or of quantiles."""
    columns: dict[str, Floats] = {}
    for name, values in answer.items():
        if values.ndim == 2:
            names = [name]
        elif name == "regime_probabilities":
            names = [f"p_regime_{number + 1}" for number in range(values.shape[-1])]
        else:
            names = [f"{name}_q{100 * level:g}" for level in levels]
        columns |= dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
    return columns
