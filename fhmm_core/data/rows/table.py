"""The rows of one table on their way to becoming episodes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fhmm_core.data.rows.account import Account
from fhmm_core.data.rows.doubts import DoubtError, Remedy
from fhmm_core.data.rows.layout import Basis, Layout
from fhmm_core.data.rows.series import derivative
from fhmm_core.support.arrays import Flags, Floats, Integers
from fhmm_core.support.workers import in_threads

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
    layout: Layout = field(default_factory=lambda: Layout({}))
    """What the checks settle is written back to it."""
    stated: set[str] = field(default_factory=set)
    """What needs no guess: "time", "length", "speed" or "acceleration" when in SI units, the
    "sign" of the relative speed, the meaning of "gap" or "spacing", and the "proportions" of
    lengths and speeds."""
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

    def forget(self, *names: str) -> None:
        """These columns turn out to be of no use, and leave the layout too."""
        self.discard(*names)
        for name in names:
            self.account.columns.pop(name, None)
            self.layout.columns.pop(name, None)

    def rename(self, old: str, new: str) -> None:
        """A column turns out to hold another quantity."""
        tables: Any = self.columns, self.labels, self.account.columns, self.layout.columns
        for table in tables:
            if old in table:
                table[new] = table.pop(old)

    def unit(self, name: str) -> float:
        """What the column's values have been multiplied by so far."""
        return (name in self.layout and self.layout.columns[name].unit) or 1.0

    def scale(self, name: str, factor: float, basis: Basis) -> None:
        """Multiply a column by a unit, and note that in the layout."""
        if factor != 1 and name in self:
            self[name] = self[name] * factor
        if name in self.layout and (factor != 1 or not self.has_own_unit(name)):
            self.set_unit(name, self.unit(name) * factor, basis)

    def set_unit(self, name: str, unit: float, basis: Basis) -> None:
        self.layout.columns[name] = replace(self.layout.columns[name], unit=unit, unit_basis=basis)

    def has_own_unit(self, name: str) -> bool:
        column = self.layout.columns.get(name)
        return bool(column and column.unit and column.unit_basis != Basis.ASSUMED)

    def borrows_unit(self, *names: str) -> bool:
        """Whether one of these has no unit of its own, and was given that of another column."""
        columns = (self.layout.columns[name] for name in names if name in self.layout)
        return any(each.unit and each.unit_basis == Basis.ASSUMED for each in columns)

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

    def doubt(self, cause: str, *remedies: Remedy) -> None:
        if not self.trusted:
            raise self.error(cause, *remedies)
        self.account.assumed.append(f"The table was taken as it is, though {cause}.")

    def header(self, name: str) -> str:
        return self.account.columns.get(name, name)

    def error(self, cause: str, *remedies: Remedy, otherwise: str = "") -> DoubtError:
        return DoubtError(f"{self.account.source}: {cause}", remedies, otherwise)
