"""Telling by its content what kind of file something is."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from fhmm_core.data.sheets.delimited import marked_encoding, text_sheet
from fhmm_core.data.sheets.fcd_xml import fcd_sheet
from fhmm_core.data.sheets.matlab import matlab_sheets
from fhmm_core.data.sheets.pneuma import is_pneuma, pneuma_sheet
from fhmm_core.data.sheets.sheet import NoRecordingsError, Sheet
from fhmm_core.data.sheets.sources import ZIP_MARK, File
from fhmm_core.data.sheets.typed import parquet_sheet
from fhmm_core.data.sheets.workbook import workbook_sheets
from fhmm_core.support.errors import InputError

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x89HDF": "NetCDF or HDF5, as a model is; check the order of the arguments",
    b"\x93NUMPY": "a NumPy array; save it as CSV, or with scipy.io.savemat",
    b"[{": "JSON; save it as CSV, with a row for each vehicle and time",
    b"7z\xbc\xaf": "a 7z archive; unpack it",
    b"Rar!": "a RAR archive; unpack it",
    b"\xfd7zXZ": "packed with xz; unpack it",
    b"BZh9": "packed with bzip2; unpack it",
}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, pa.ArrowException)


def open_sheets(file: File, encoding: str | None) -> list[Sheet]:
    head = file.head(200)
    for mark, kind in _UNREAD.items():
        if head.startswith(mark):
            raise NoRecordingsError(f"{file.name} is {kind}.")
    if head.startswith(ZIP_MARK):
        return workbook_sheets(file)
    if head.startswith(b"MATLAB "):
        return matlab_sheets(file)
    if is_pneuma(head):
        return [pneuma_sheet(file)]
    if head.startswith(b"PAR1"):
        return [parquet_sheet(file)]
    if head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip().startswith("<"):
        return [fcd_sheet(file)]
    return [text_sheet(file, encoding)]


@contextmanager
def damage_explained(name: str) -> Iterator[None]:
    """Turn what the libraries raise for a broken file into one sentence."""
    try:
        yield
    except (*_DAMAGE, EOFError, NotImplementedError, UnicodeError, OSError) as error:
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())[:200].rstrip(".")
        raise InputError(f"{name} is damaged, cut short or unreadable: {reason}.") from None
