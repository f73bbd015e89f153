"""How long work reports its progress, without knowing who is listening."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]  # (stage, done, total)


def silent(stage: str, done: int, total: int) -> None:
    """The listener when there is none."""
