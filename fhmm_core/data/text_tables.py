"""Delimited text in and out."""

import csv
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from fhmm_core.errors import InputError
from fhmm_core.files import StrPath, atomic_path, require_file

MAX_FILE_BYTES = 2_000_000_000
MAX_HEADER_CHARACTERS = 100_000

# A spreadsheet runs a cell that starts like this, unless it is a plain number. Leading apostrophes
# are matched too, so that escaping can be undone exactly.
_FORMULA = re.compile(r"'*(?![+-]?\d+(\.\d+)?\Z)[=+\-@\t\r]")


def as_text_cell(text: str) -> str:
    """Keep users' text from being read as a formula, with a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def escape_text(table: pd.DataFrame) -> pd.DataFrame:
    """A copy whose text columns are safe to open in a spreadsheet."""
    escaped = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        changes = {text: as_text_cell(str(text)) for text in table[name].dropna().unique()}
        escaped[name] = table[name].map(changes)
    return escaped


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], path: StrPath) -> None:
    """Write a table, or its parts one after another. A name that ends in .gz compresses it."""
    if (suffix := Path(path).suffix.lower()) in (".parquet", ".xlsx", ".zip", ".bz2", ".xz"):
        raise InputError(f"This output is CSV, not {suffix}; end its name in .csv or .csv.gz.")
    with atomic_path(path) as temporary:
        for number, part in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            mode = "a" if number else "w"
            escape_text(part).to_csv(
                temporary,
                mode=mode,
                header=not number,
                index=False,
                lineterminator="\n",
                compression="gzip" if temporary.suffix == ".gz" else None,
            )


def read_csv(path: Path, text_column: str) -> pd.DataFrame:
    """Read a table under trimmed, lower-case headers, indexed by line number."""
    require_file(path, "data file", MAX_FILE_BYTES)
    with path.open("rb") as raw:
        encoding = "utf-16" if raw.read(2) in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        with path.open(encoding=encoding) as text:
            header = text.readline(MAX_HEADER_CHARACTERS)
        separator = max(",;\t|", key=header.count)
        names = [name.strip().lower() for name in next(csv.reader([header], delimiter=separator))]
        if names.count(text_column) > 1 or len(set(filter(None, names))) < sum(map(bool, names)):
            raise InputError(f"{path} has two columns of the same name; remove one.")
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                path,
                sep=separator,
                encoding=encoding,
                compression=None,
                dtype={names.index(text_column): str} if text_column in names else None,
                keep_default_na=False,  # "NA" is a valid id
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                index_col=False,
                low_memory=False,
            )
    except pd.errors.ParserWarning:
        raise InputError(f"{path} has rows with more fields than its header has names.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text; save it as CSV UTF-8.") from None
    except (pd.errors.EmptyDataError, StopIteration):
        raise InputError(f"{path} is empty, or its first line is not the header.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        raise InputError(f"{path} is not a well-formed table: {str(error).strip()}.") from None
    table.columns = [str(name).strip().lower() for name in table.columns]
    table.index += 2
    return table.dropna(how="all")
