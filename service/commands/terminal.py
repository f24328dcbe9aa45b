"""Lays text out for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from models.base import Notice
from service.commands.setup import printable

_WIDTH = 100
_LONGEST_CELL = 48


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The lines of a table, whose columns are aligned on the left."""
    cells = [[_cut(printable(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def warning_lines(warnings: Iterable[Notice]) -> Iterator[str]:
    """A paragraph for each warning, with a blank line before it."""
    for warning in warnings:
        yield ""
        yield textwrap.fill(printable(f"Warning ({warning.code}): {warning.detail}"), _WIDTH)


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."
