"""What became of every row of a table."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

EMPTY = "empty"
REPEATED = "an exact repeat"
NO_GAP = "the gap is not above 0"


@dataclass
class Account:
    """How one table was read. `rows` is `kept` plus all that is `dropped`."""

    source: str
    format: str = "skipped"
    rows: int = 0
    kept: int = 0
    episodes: int = 0
    columns: dict[str, str] = field(default_factory=dict)
    """The header that each quantity was taken from."""
    assumed: list[str] = field(default_factory=list)
    corrected: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    """The number of rows for each reason."""
    first_dropped: dict[str, int] = field(default_factory=dict)
    """The first line of the source for each reason."""

    def skip(self, reason: str) -> None:
        """The table is not used after all."""
        self.format, self.rows, self.kept, self.episodes = "skipped", 0, 0, 0
        self.columns, self.dropped, self.first_dropped = {}, {}, {}
        self.assumed, self.corrected, self.notes = [reason], [], []


def losses(accounts: Iterable[Account]) -> str:
    """The main reasons for dropping rows that held something, or "" if there were none."""
    counts = Counter[str]()
    for account in accounts:
        counts.update(account.dropped)
    del counts[EMPTY], counts[REPEATED]
    return "; ".join(f"{count:,}: {reason}" for reason, count in counts.most_common(4))
