"""A refusal, with the options that might mend it. They are tried before any is suggested."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fhmm_core.support.errors import InputError


@dataclass(frozen=True)
class Remedy:
    columns: Mapping[str, str] = field(default_factory=dict)
    """As `--column` takes them."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Other fields of `ReadingOptions`."""
    condition: str = ""
    """What the user has to know, as in "if it is in feet"."""
    proofs: int = 0
    """How many of the checks of physics must bear it out. None may ever contradict it."""
    of_units: bool = False
    """Then the result must also look like traffic."""


class DoubtError(InputError):
    """`otherwise` is said if no remedy works."""

    def __init__(self, cause: str, remedies: Iterable[Remedy] = (), otherwise: str = "") -> None:
        super().__init__(cause)
        self.remedies, self.otherwise = list(remedies), otherwise


def any_column(name: str, headers: Iterable[str], proofs: int = 1, **others: str) -> list[Remedy]:
    """One remedy for each column that might hold a quantity."""
    return [Remedy({**others, name: header}, proofs=proofs) for header in headers]
