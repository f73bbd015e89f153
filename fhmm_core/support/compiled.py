"""How hot loops are compiled, and their machine code is kept."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import overload

from fhmm_core.support.errors import warn

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,  # chains run in threads
    "error_model": "numpy",
    # Enough freedom to vectorise sums. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_EXACT = _OPTIONS | {"fastmath": False}
_IMPLEMENTED: dict[tuple[Any, tuple[str, ...]], str] = {}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compiled(function, _OPTIONS)


def inlined(function: Function) -> Function:
    """A kernel that is pasted into its callers: it sees their constants, and rounds like them."""
    return _compiled(function, _EXACT | {"inline": "always"})


def exact(function: Function) -> Function:
    """A kernel that rounds as written, also in what is pasted into it.

    The others may differ in the last bit between machines, and between fresh and cached code.
    """
    return _compiled(function, _EXACT)


def uncounted(function: Function) -> Function:
    """An exact kernel that allocates nothing, and so need not count references to its arrays."""
    return _compiled(function, _EXACT | {"_nrt": False})


def implements(generic: Function, kind: type) -> Callable[[Callable[..., Any]], Function]:
    """Make a function the body of `generic`, where its first argument is a record of this kind.

    As with `functools.singledispatch`, but the choice is made while a kernel is compiled. numba
    knows a record only by its fields, so two kinds must differ in those.
    """
    fields = tuple(kind.__annotations__)
    if _IMPLEMENTED.setdefault((generic, fields), kind.__qualname__) != kind.__qualname__:
        raise TypeError(f"{kind.__name__} has the fields of {_IMPLEMENTED[generic, fields]}.")

    def register(function: Callable[..., Any]) -> Function:
        @functools.wraps(function)
        def choose(record: Any, *_: Any) -> Any:
            return function if tuple(record.fields) == fields else None

        overload(generic, _OPTIONS | {"forceinline": True}, strict=False)(choose)
        return generic

    return register


def with_default(generic: Function) -> Function:
    """Use a generic's own body for every kind of record that nothing `implements` it for."""

    @functools.wraps(generic)
    def choose(record: Any, *_: Any) -> Any:
        return None if (generic, tuple(record.fields)) in _IMPLEMENTED else generic

    overload(generic, _OPTIONS, strict=False)(choose)
    return generic


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(**options)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # numba found no folder that it may write to
        _warn_of_no_cache()
    return cast(Function, compiled)


@functools.cache
def source_digest(file: Path) -> str:
    """A hash of all the source that code in this file can call: its package's, and the core's."""
    return _digest(_outermost(file), _outermost(Path(__file__)))


def _outermost(path: Path) -> Path:
    while (path.parent / "__init__.py").exists():
        path = path.parent
    return path


@functools.cache
def _digest(*roots: Path) -> str:
    digest = hashlib.sha256()
    for root in dict.fromkeys(roots):
        for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
            with suppress(OSError):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


class _KeyedOnSources(CompileResultCacheImpl):  # type: ignore[misc]
    """numba watches only a kernel's own file, though its code holds all that the kernel calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = source_digest(Path(inspect.getfile(function)))
        super().__init__(function)

    def get_filename_base(self, name: str, flags: str) -> str:
        return f"{super().get_filename_base(name, flags)}-{self.digest}"


class _Cache(FunctionCache):  # type: ignore[misc]
    """A damaged file or a full disk only costs the time to compile again."""

    _impl_class = _KeyedOnSources

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except (OSError, EOFError, UnpicklingError):
            _warn_of_no_cache()
        with suppress(OSError):
            for file in Path(self.cache_path).glob("*.nb[ic]"):
                if self._impl.digest not in file.name:  # it was compiled from an earlier source
                    file.unlink(missing_ok=True)


@functools.cache
def _warn_of_no_cache() -> None:
    warn(
        "Compiled code cannot be kept here, so every start compiles again; to keep it, set "
        "NUMBA_CACHE_DIR to a writable folder."
    )


@inlined
def clipped(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
