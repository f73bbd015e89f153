"""The parts of a report, and the page that holds them."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fhmm_core.support.errors import InputError, Progress
from fhmm_core.support.files import atomic_path
from fhmm_core.support.text_tables import escape_text, write_csv
from fhmm_idm.report.drawing.style import render, save_figure

_MOST_EMBEDDED_ROWS = 3_000
_MOST_VECTOR_BYTES = 400_000


Mood = Literal["good", "doubt", "plain"]


@dataclass
class Card:
    """One answer of a verdict."""

    question: str
    answer: str
    mood: Mood
    details: Sequence[str] = ()


@dataclass
class Picture:
    name: str
    caption: str
    draw: Callable[[], Figure]
    address: str = ""
    absence: str = ""
    """Why it could not be drawn."""


@dataclass
class Cell:
    text: str
    below: str = ""
    colour: str = ""


def stacked(rows: list[list[str]]) -> list[list[Cell]]:
    """With each interval under its estimate, more columns fit side by side."""
    return [[Cell(*cell.replace(" (", "\n(", 1).split("\n", 1)) for cell in row] for row in rows]


@dataclass
class Table:
    name: str
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    values: pd.DataFrame
    """All of it, unrounded, for export."""
    text_columns: int = 1

    @cached_property
    def address(self) -> str:
        if len(self.values) > _MOST_EMBEDDED_ROWS:
            return ""
        text = escape_text(self.values).to_csv(index=False, lineterminator="\n")
        return _address("text/csv;charset=utf-8", text.encode(errors="replace"))


@dataclass
class Section:
    title: str
    parts: Sequence[str | list[str] | Picture | Table]
    """Paragraphs, lists, figures and tables."""


@dataclass
class Chapter:
    title: str
    subtitle: str
    cards: Sequence[Card]
    sections: list[Section] = field(default_factory=list)
    answer: str = ""
    """The sentence that it opens with."""


def write_page(
    title: str,
    chapters: Sequence[Chapter],
    output: Path,
    progress: Progress,
    exports: Path | None = None,
    export_format: str = "pdf",
) -> None:
    """With `exports`, every figure and table also becomes a file in that folder."""
    parts = [part for each in chapters for section in each.sections for part in section.parts]
    pictures = [part for part in parts if isinstance(part, Picture)]
    for done, picture in enumerate(pictures):
        progress("Drawing", done, len(pictures))
        try:
            figure = picture.draw()
        except InputError as error:
            picture.absence = str(error)
            continue
        picture.address = _embedded(figure)
        if exports:
            save_figure(figure, exports / f"{picture.name}.{export_format}")
    progress("Drawing", len(pictures), len(pictures))
    for table in parts:
        if exports and isinstance(table, Table):
            write_csv(table.values, exports / f"{table.name}.csv")

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("fhmm_idm.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda part: type(part).__name__
    page = templates.get_template("page.html")
    text = page.render(title=title, chapters=chapters, version=version("fhmm-idm"))
    with atomic_path(output) as temporary:
        temporary.write_text(text, "utf-8", "replace")


def _embedded(figure: Figure) -> str:
    """Sharp at any size, unless it is so dense that a photograph's format suits it better."""
    render(figure, drawn := io.BytesIO(), "svg")
    if drawn.tell() <= _MOST_VECTOR_BYTES:
        return _address("image/svg+xml", drawn.getvalue())
    render(figure, drawn := io.BytesIO(), "webp")
    return _address("image/webp", drawn.getvalue())


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
