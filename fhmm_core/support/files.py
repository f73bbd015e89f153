"""Checking paths early, and writing files whole or not at all."""

import hashlib
import json
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from fhmm_core.support.errors import InputError, require_known_version

StrPath = str | os.PathLike[str]


def require_file(path: Path, kind: str, max_bytes: int) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; a {kind} is needed.")
    if not path.is_file():
        raise InputError(f"The {kind} {path} does not exist; check the path.")
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the {max_bytes:,} bytes allowed for a {kind}.")


def require_writable(path: Path, inputs: Iterable[StrPath] = ()) -> None:
    """Fail before the work, not after it, if `path` cannot or must not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the output a file name.")
    if any(path.resolve() == Path(source).resolve() for source in inputs):
        raise InputError(f"{path} is also an input; give the output another name.")
    make_folder(path.parent)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is not writable; choose another output.")


@contextmanager
def claimed(output: StrPath | None) -> Iterator[None]:
    """Refuse at once if other work on this machine is making the same file or folder.

    The lock lies among the temporary files, and the system frees it if the process dies.
    """
    import filelock  # it is slow to import

    with ExitStack() as held:
        if output is not None:
            name = hashlib.sha256(os.fsencode(Path(output).resolve())).hexdigest()[:32]
            lock = Path(tempfile.gettempdir(), f"fhmm-idm-{name}.lock")
            try:
                held.enter_context(filelock.FileLock(lock, timeout=0))
                held.callback(_discard, lock)
            except filelock.Timeout:
                raise InputError(
                    f"Another run is writing {output}; wait for it, or give this one another name."
                ) from None
            except OSError:  # work that cannot be locked is still worth doing
                pass
        yield


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends without an error."""
    if Path(path).is_char_device() or Path(path).is_fifo():  # a pipe is written, never replaced
        yield Path(path)
        return
    target = Path(path).resolve()
    require_writable(target)
    temporary = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read_versioned_json(
    path: Path, kind: str, max_bytes: int, newest: int, is_whole: Callable[[Any], bool]
) -> dict[str, Any]:
    require_file(path, kind, max_bytes)
    try:
        record = json.loads(path.read_bytes())
        usable = record["format_version"] > newest or is_whole(record)
    except (ValueError, LookupError, TypeError, RecursionError):
        usable = False
    if not usable:
        raise InputError(f"{path} is damaged, or no {kind}; choose another folder.")
    require_known_version(path, record["format_version"], newest)
    return dict(record)
