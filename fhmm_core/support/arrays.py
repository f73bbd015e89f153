"""The array types that signatures share, and typed records that kernels read and write in place.

A subclass of `Record` is both the type that mypy checks and the layout of a NumPy structured array.
A field is a number, another record, or `Annotated[an array type, its shape]`; its default is its
first value. Fixed sizes let a kernel take a record by reference, with no array to keep alive.
"""

import functools
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, cast, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
_NUMBER_IN: dict[Any, Any] = {Floats: float, Singles: np.float32}


class Record:
    """A record is never instantiated: get an array of them from `new_records`."""


Kind = TypeVar("Kind")  # a `Record`, or a named tuple of numbers

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Protocol, overload

    class Records(Protocol[Kind]):  # type: ignore[misc]
        @overload
        def __getitem__(self, index: int | tuple[int, int]) -> Kind: ...
        @overload
        def __getitem__(self, index: object) -> Any: ...
        def __setitem__(self, index: object, value: object) -> None: ...
        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: object) -> None: ...
        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[Kind]: ...
else:

    class Records(np.ndarray):
        """Its attributes are whole columns. Unlike `np.recarray`, it refuses a misspelt one."""

        __slots__ = ()

        def __getattr__(self, name: str) -> Any:
            if name not in (self.dtype.fields or ()):
                raise AttributeError(name)
            column = self[name]
            return column if column.dtype.names else column.view(np.ndarray)

        def __setattr__(self, name: str, value: object) -> None:
            self[name] = value


def new_records(kind: type[Kind], shape: int | tuple[int, ...], /, **fields: Any) -> Records[Kind]:
    records = _viewed(np.zeros(shape, layout(cast(Any, kind))), kind)
    for name, value in (_defaults(kind) | fields).items():
        records[name] = value
    return records


def with_quick_columns(records: Records[Kind]) -> Records[Kind]:
    """The same flat records, for loops that feel the microseconds of looking up an attribute."""
    return cast("Records[Kind]", records.view(_class_with_columns(records.dtype.names)))


@functools.cache
def _class_with_columns(names: tuple[str, ...]) -> type:
    def column(name: str) -> property:
        def write(records: Any, values: object) -> None:
            records[name] = values

        return property(lambda records: records[name].view(np.ndarray), write)

    return type("Records", (np.ndarray,), {"__slots__": ()} | {n: column(n) for n in names})


def from_columns(kind: type[Kind], *columns: Any) -> Records[Kind]:
    """Make records whose fields are all floats, quickly. The first column sets the length."""
    matrix = np.empty((len(columns[0]), len(columns)))
    for number, column in enumerate(columns):
        matrix[:, number] = column
    return _viewed(matrix.ravel(), kind)


@functools.cache
def with_fields(kind: type[Kind], **types: Any) -> type[Kind]:
    """The same kind of record, with these types or layouts in some of its fields."""
    return type(
        kind.__name__, (kind,), _defaults(kind) | {"__annotations__": kind.__annotations__ | types}
    )


@functools.cache
def layout(kind: Any) -> Any:
    return np.dtype((np.record, _dtype(kind)))


def _dtype(kind: Any) -> Any:
    if get_origin(kind) is Annotated:
        array, shape = get_args(kind)
        element = get_args(array)[0] if get_origin(array) is Records else _NUMBER_IN[array]
        return np.dtype((_dtype(element), shape))
    fields = getattr(kind, "__annotations__", {}).items()
    return np.dtype([(name, _dtype(field)) for name, field in fields] or kind, align=True)


def _viewed(array: Any, kind: type[Kind]) -> Records[Kind]:
    return cast("Records[Kind]", array.view(layout(cast(Any, kind))).view(Records))


def _defaults(kind: type) -> dict[str, Any]:
    return {name: value for name, value in vars(kind).items() if name in kind.__annotations__}
