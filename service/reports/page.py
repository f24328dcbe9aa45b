"""What a report is made of. Everything here is plain text, except a chart's SVG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from service.reports.formats import with_error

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
    title: str
    svg: str
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """The first column is a label; the others are aligned as numbers."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True)
class Section:
    """Shown in this order, and not at all if it has no facts, charts or rows."""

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
    """One kind's part of a report. `run` says what computed it."""

    title: str
    summary: str
    headlines: Sequence[Headline]
    sections: Sequence[Section]
    run: Sequence[Fact] = ()


def estimate(label: str, value: float, error: float | None, digits: int = 4) -> Headline:
    """A headline rounded to its standard error, which goes below it."""
    figure, _, shown = with_error(value, error, digits).partition(" ± ")
    return Headline(label, figure, f"standard error {shown}" if shown else "")


def table_of(
    title: str,
    items: Sequence[T],
    columns: dict[str, Callable[[T], str]],
    note: str = "",
    most: int = MOST_ROWS,
) -> Table:
    """A row for each item. A long list keeps its start and its end, and says so."""
    tail = most // 4 if len(items) > most else 0
    shown = [*items[: most - tail], *items[len(items) - tail :]]
    rows = [[cell(item) for cell in columns.values()] for item in shown]
    if tail:
        rows.insert(most - tail, ["⋮"] * len(columns))
        note += f" {most} of {len(items):,} rows are shown; the job's result has them all."
    return Table(title, list(columns), rows, note.strip())
