"""What a report is made of. Everything here is plain text, except a chart's SVG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from service.reports.formats import value_and_error

T = TypeVar("T")

MOST_ROWS = 40

# A label, and its value in words.
Fact = tuple[str, str]


@dataclass(frozen=True)
class Headline:
    """One of the few figures at the top."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """A drawn chart. A `wide` one takes the whole width of the page, and any other takes half."""

    title: str
    svg: str
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """A table of text. The first column is a label, and the others are aligned as numbers."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: bool = False
    """Whether the other columns hold words instead, which are aligned left and may wrap."""


@dataclass(frozen=True)
class Section:
    """A titled part of a report. It is left out if it has no facts, charts or table rows."""

    title: str
    text: str = ""
    facts: Sequence[Fact] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    facts_are_warnings: bool = False
    """Whether names in backticks are shown as code."""

    def __bool__(self) -> bool:
        return bool(self.facts or self.charts or any(table.rows for table in self.tables))


@dataclass(frozen=True)
class Page:
    """The content of one job's report.

    `run` says what computed it, such as the engine and seed. `answers` follow the headlines.
    """

    title: str
    summary: str
    headlines: Sequence[Headline]
    sections: Sequence[Section]
    run: Sequence[Fact] = ()
    answers: Sequence[Fact] = ()


def estimate_headline(label: str, value: float, error: float | None, digits: int = 4) -> Headline:
    """A headline rounded to its standard error, which goes below it."""
    figure, shown = value_and_error(value, error, digits)
    return Headline(label, figure, f"standard error {shown}" if shown else "")


def build_table(
    title: str,
    items: Sequence[T],
    columns: dict[str, Callable[[T], str]],
    note: str = "",
    most: int = MOST_ROWS,
    text_columns: bool = False,
) -> Table:
    """A table with a row for each item. `columns` maps each header to a function of the item.

    With more than `most` items, only the first and the last are shown, and the note says so.
    """
    tail = most // 4 if len(items) > most else 0
    shown = [*items[: most - tail], *items[len(items) - tail :]]
    rows = [[cell(item) for cell in columns.values()] for item in shown]
    if tail:
        rows.insert(most - tail, ["⋮"] * len(columns))
        note += f" {most} of {len(items):,} rows are shown; the job's result has them all."
    return Table(title, list(columns), rows, note.strip(), text_columns)
