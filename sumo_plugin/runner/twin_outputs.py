"""Taking the twins of `krauss_types.py` out of SUMO's outputs, so that types keep their names."""

import gzip
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fhmm_core.support.files import atomic_path
from sumo_plugin.connection.type_definitions import TWIN

_CLOCK_ERROR_S = 1.0
_PARQUET = b"PAR1"  # such a file's first bytes


@contextmanager
def noting_outputs(sumo: Any, outputs: set[Path]) -> Iterator[None]:
    """If there are twins, add the files that SUMO writes. It opens some late, or may die early."""
    has_twins = any(name.endswith(TWIN) for name in sumo.vehicletype.getIDList())
    outputs.update(_being_written() if has_twins else ())
    try:
        yield
    finally:
        outputs.update(_being_written() if has_twins else ())


def _being_written() -> Iterator[Path]:
    """SUMO has dozens of outputs and adds to their names, so this asks the system."""
    import psutil

    own = psutil.Process()
    with suppress(psutil.Error, OSError):
        for file in (file for each in (own, *own.children()) for file in each.open_files()):
            status = Path(file.path).stat()
            # Only Linux tells the mode, so also leave our log alone, and whatever is older than us.
            is_new = status.st_mtime > own.create_time() - _CLOCK_ERROR_S
            is_log = os.path.samestat(status, os.fstat(1))
            if getattr(file, "mode", "w") == "w" and is_new and not is_log:
                yield Path(file.path)


def rename_twins(outputs: Iterable[Path]) -> None:
    """SUMO must have closed them."""
    for path in outputs:
        opened: Any = gzip.open if path.suffix == ".gz" else open
        with suppress(EOFError, FileNotFoundError), opened(path, "rb") as old:  # SUMO may have died
            if old.peek(len(_PARQUET)).startswith(_PARQUET):
                continue
            with atomic_path(path) as temporary, opened(temporary, "wb") as new:
                new.writelines(line.replace(TWIN.encode(), b"") for line in old)
                old.close()  # Windows replaces no file that is open
