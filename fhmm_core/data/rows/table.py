"""The rows of one table on their way to becoming episodes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.series import derivative
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.errors import InputError
from fhmm_core.support.threads import in_threads

TOLERATED_SHARE = 0.05  # of faulty rows; more than that means that the table is misunderstood
SAMPLE_ROWS = 200_000  # enough for any statistic
HOLE = 1.75  # times the usual interval
_FEW_ROWS = 100_000


@dataclass
class Rows:
    """Columns by quantity, changed one at a time so that a large table is never copied whole.

    A column of text holds indices into its `labels`. Names carry no unit here, because the units
    are what `scales` has yet to settle.
    """

    account: Account
    columns: dict[str, NDArray[Any]]
    labels: dict[str, list[str]] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)
    """What needs no guess: "time", "length", "speed" or "acceleration" when in SI units, the
    "sign" of the relative speed, the meaning of "gap" or "spacing", and the "proportions" of
    lengths and speeds. "borrowed ..." marks a unit that was taken from another column."""
    prepared: bool = False
    """An episode table, whose ids and values are its author's choice."""
    trusted: bool = False
    """Its format fixes the units, so a doubt is a warning."""
    simulated: bool = False
    free_form: bool = False
    """Anyone's table, whose coordinates may point any way."""
    of_vehicles: bool = False
    usual_length_m: float = 4.5

    def __len__(self) -> int:
        return len(self.columns["line"])

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __setitem__(self, name: str, values: NDArray[Any]) -> None:
        self.columns[name] = values

    def discard(self, *names: str) -> None:
        for name in names:
            self.columns.pop(name, None)

    def take(self, chosen: Integers | Flags) -> None:
        names = list(self.columns)
        each = in_threads if len(self) > _FEW_ROWS else map
        for name, values in zip(names, each(lambda name: self[name][chosen], names), strict=True):
            self[name] = values

    def drop(self, unwanted: Flags, reason: str) -> None:
        if count := int(unwanted.sum()):
            self.account.dropped[reason] = self.account.dropped.get(reason, 0) + count
            self.account.first_dropped.setdefault(reason, int(self["line"][unwanted].min()))
            self.take(~unwanted)

    def is_among(self, name: str, texts: set[str]) -> Flags:
        """Which rows have one of these lower-case texts."""
        among = np.array([label.lower() in texts for label in self.labels[name]], dtype=bool)
        return np.asarray(among[self[name]])

    def groups(self, *names: str) -> Integers:
        """A number for each combination of those columns that exist, in their order."""
        group = np.zeros(len(self), np.int64)
        for name in names:
            if name in self and len(self):
                group = pd.factorize(group * (int(self[name].max()) + 1) + self[name], True)[0]
        return group

    def changes(self, *names: str) -> Flags:
        """Which rows differ from the one before in those columns that exist. The first does."""
        changed = np.zeros(len(self), bool)
        changed[:1] = True
        for name in names:
            if name in self:
                changed[1:] |= self[name][1:] != self[name][:-1]
        return changed

    def speeds(self, starts: Flags) -> Floats:
        """As recorded, or else from the positions."""
        if "speed" in self:
            return self["speed"]
        return derivative(self["position"], self["time"], starts)

    def doubt(self, cause: str) -> None:
        if not self.trusted:
            raise self.error(f"{cause} (--no-checks reads it as it is).")
        self.account.assumed.append(f"The table was taken as it is, though {cause}.")

    def header(self, name: str) -> str:
        return self.account.columns.get(name, name)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.account.source}: {message}")
