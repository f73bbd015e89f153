"""Finding the files that DATA names, in folders and archives, and opening them within limits."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from fhmm_core.support.errors import InputError, LimitError
from fhmm_core.support.files import require_file

MAX_BYTES = 8_000_000_000
MAX_FILES = 50_000
MAX_EXPANSION = 200  # recordings expand 3 to 20 times
_FREE_BYTES = 50_000_000  # up to here, any expansion is harmless
_SUFFIXES = (
    ".csv", ".tsv", ".txt", ".dat", ".xml", ".parquet", ".xlsx", ".xlsm", ".zip", ".mat", ".fzp",
)  # fmt: skip
GZIP_MARK, ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"


@dataclass(frozen=True)
class File:
    """A file on disk or in an archive."""

    name: str
    open_raw: Callable[[], IO[bytes]]
    found: bool = False
    """It lay in a folder or an archive, and so may be something other than recordings."""
    archive: dict[str, "File"] | None = field(default=None, repr=False)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.open_raw() as raw:
            packed = raw.read(2) == GZIP_MARK
            raw.seek(0)
            yield io.BufferedReader(_Unpacked(self.name, raw)) if packed else raw

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def beside(self, old: str, new: str) -> "File | None":
        """The file whose name has `new` in place of the last `old`, if there is one."""
        before, there, after = self.name.rpartition(old)
        name = before + new + after
        if not there:
            return None
        if self.archive is not None:
            return self.archive.get(name)
        return on_disk(Path(name)) if Path(name).is_file() else None


class _Unpacked(io.RawIOBase):
    """gzip states no reliable size, so its expansion is watched as it happens."""

    def __init__(self, name: str, packed: IO[bytes]) -> None:
        self._name, self._packed, self._bytes = name, packed, 0
        self._stream = gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._bytes += count
        require_modest(self._name, self._packed.tell(), self._bytes, MAX_BYTES)
        return count


def on_disk(path: Path, found: bool = False) -> File:
    require_file(path, "data file", MAX_BYTES)
    return File(str(path), lambda: path.open("rb"), found)


def paths_in(folder: Path) -> list[Path]:
    """A folder's data files; if it has no table of its own, also those of the folders in it."""
    paths = [path for path in sorted(folder.iterdir()) if _is_data(path.name) and path.is_file()]
    if all(path.suffix.lower() == ".txt" for path in paths):
        below = (path for path in sorted(folder.rglob("*")) if path.is_file())
        paths = [path for path in below if _is_data(path.relative_to(folder).as_posix())]
    if not paths:
        raise InputError(f"The folder {folder} holds no data file ({', '.join(_SUFFIXES)}, .gz).")
    if len(paths) > MAX_FILES:
        raise LimitError(f"The folder {folder} holds more than {MAX_FILES:,} files; use a part.")
    return sorted(paths, key=lambda path: path.suffix.lower() != ".csv")  # then a copy comes later


def unpacked(file: File, stack: ExitStack) -> list[File]:
    """The data files in a zip archive, which stays open on `stack`; any other file is itself."""
    with file.open_raw() as raw:
        if raw.read(4) != ZIP_MARK:
            return [file]
    archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(file.open_raw())))
    if "[Content_Types].xml" in archive.namelist():  # a workbook
        return [file]
    require_modest_archive(file.name, archive, MAX_BYTES)
    members: dict[str, File] = {}
    for member in sorted(filter(_is_data, archive.namelist())):
        name = f"{file.name}/{member}"
        members[name] = File(name, partial(archive.open, member), True, members)
    if not members and not file.found:
        raise InputError(f"The archive {file.name} holds no data file ({', '.join(_SUFFIXES)}).")
    return list(members.values())


def require_modest_archive(name: str, archive: zipfile.ZipFile, max_bytes: int) -> None:
    """The stated sizes can be trusted: `zipfile` never returns more."""
    members = archive.infolist()
    if len(members) > MAX_FILES:
        raise LimitError(f"{name} holds more than {MAX_FILES:,} files; unpack a part of it.")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{name} is protected by a password; unpack it first.")
    packed_bytes = max((m.header_offset + m.compress_size for m in members), default=0)
    require_modest(name, packed_bytes, sum(member.file_size for member in members), max_bytes)


def require_modest(name: str, packed_bytes: int, whole_bytes: int, max_bytes: int) -> None:
    if whole_bytes > min(max(_FREE_BYTES, MAX_EXPANSION * packed_bytes), max_bytes):
        raise LimitError(
            f"{name} expands past the limit of {MAX_EXPANSION} times its size or "
            f"{max_bytes / 1e9:g} GB; if it really holds recordings, unpack or split it."
        )


def _is_data(name: str) -> bool:
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(name).parts)
    return not hidden and name.lower().removesuffix(".gz").endswith(_SUFFIXES)
