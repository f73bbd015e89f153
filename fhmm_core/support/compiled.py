"""How hot loops are compiled, and their machine code is kept."""

import functools
import hashlib
import inspect
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload

from fhmm_core.support.errors import notify, warn

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,  # chains run in threads
    "no_cfunc_wrapper": True,  # no kernel is passed as a value
    "error_model": "numpy",
    # Enough freedom to vectorise sums. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
_EXACT = _OPTIONS | {"fastmath": False}
_OUR_PACKAGES = ("fhmm_", "sumo_plugin")
_FIRST_NOTICE_S, _NOTICE_INTERVAL_S = 1.0, 5.0  # of compiling
_IMPLEMENTED: dict[tuple[Any, tuple[str, ...]], str] = {}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compiled(function, _OPTIONS)


def pasted(function: Function) -> Function:
    """A kernel that is pasted into its callers: it sees their constants, and rounds like them."""
    return _compiled(function, _EXACT | {"inline": "always"})


def inlined(function: Function) -> Function:
    """An uncounted kernel that costs no call. It compiles once, where pasting repeats that."""
    return _compiled(function, _EXACT | {"_nrt": False, "forceinline": True})


def exact(function: Function) -> Function:
    """A kernel that rounds as written, also in what is pasted into it.

    The others may differ in the last bit between machines, and between fresh and cached code.
    """
    return _compiled(function, _EXACT)


def uncounted(function: Function) -> Function:
    """An exact kernel that allocates nothing, and so need not count references to its arrays."""
    return _compiled(function, _EXACT | {"_nrt": False})


def bound(function: Function, *arguments: Any) -> Function:
    """A kernel's code for arguments of these types. It does not check that later ones have them.

    Finding the types of several records takes longer than a short kernel runs.
    """
    compiled: Any = function
    return cast(Function, compiled.compile(tuple(map(numba.typeof, arguments))))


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
    digests = _digest(_outermost(file)) + _digest(_outermost(Path(__file__)))
    return hashlib.sha256(digests).hexdigest()[:12]


def _outermost(path: Path) -> Path:
    while (path.parent / "__init__.py").exists():
        path = path.parent
    return path


@functools.cache
def _digest(root: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(root.rglob("*.py")) if root.is_dir() else [root]:
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.digest()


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
        """numba's own would first spend a fifth of a second on what only compiling needs."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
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


class _Progress(event.Listener):  # type: ignore[misc]
    """It says every so often that compiling goes on. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self._starts_s: list[float] = []  # a kernel's callees are compiled within it
        self._done, self._spent_s, self._told_s = 0, 0.0, 0.0

    def on_start(self, happening: Any) -> None:
        self._starts_s.append(time.monotonic())

    def on_end(self, happening: Any) -> None:
        spent_s = self._spent_s + time.monotonic() - self._starts_s[0]
        self._starts_s.pop()
        if not self._starts_s:
            self._spent_s = spent_s
        if str(happening.data["dispatcher"].py_func.__module__).startswith(_OUR_PACKAGES):
            self._done += 1
            if spent_s > (self._told_s + _NOTICE_INTERVAL_S if self._told_s else _FIRST_NOTICE_S):
                self._told_s = spent_s
                notify(f"Compiling for first use: {spent_s:.0f} s so far, at function {self._done}")


event.register("numba:compile", _Progress())


@functools.cache
def _warn_of_no_cache() -> None:
    warn(
        "Compiled code cannot be kept here, so every start compiles again; to keep it, set "
        "NUMBA_CACHE_DIR to a writable folder."
    )


@pasted
def clipped(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
