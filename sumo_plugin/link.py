"""Reading and setting one value of many vehicles, through libsumo or traci alike."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any


class Link:
    """Call by call, which is the fastest way through libsumo. It makes no subscriptions."""

    def __init__(self, connection: Any) -> None:
        self.sumo = connection

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        return list(map(getattr(self.sumo.vehicle, getter), ids, *map(repeat, arguments)))

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        list(map(getattr(self.sumo.vehicle, setter), ids, *columns))
