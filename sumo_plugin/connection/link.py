"""Reading and setting one value of many vehicles, through libsumo or traci alike."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from fhmm_core.support.arrays import Floats


class Link:
    """Call by call, which is the fastest way through libsumo. It makes no subscriptions."""

    def __init__(self, connection: Any) -> None:
        self.sumo = connection
        self._compiled = getattr(connection, "_libsumo", None)

    def read(self, getter: str, ids: Sequence[str], *arguments: Any) -> list[Any]:
        return list(map(self._function(getter), ids, *map(repeat, arguments)))

    def numbers(self, getter: str, ids: Sequence[str]) -> Floats:
        return np.fromiter(self.read(getter, ids), float, len(ids))

    def signal_states(self, ids: Sequence[str]) -> list[str]:
        return list(map(self.sumo.trafficlight.getRedYellowGreenState, ids))

    def write(self, setter: str, ids: Sequence[str], *columns: Iterable[Any]) -> None:
        list(map(self._function(setter), ids, *columns))

    def _function(self, name: str) -> Any:
        """libsumo's compiled function where it is found: its Python wrapper adds a third."""
        compiled = getattr(self._compiled, f"vehicle_{name}", None)
        return compiled or getattr(self.sumo.vehicle, name)
