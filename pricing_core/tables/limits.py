"""How large a table may be. Each limit is checked before the memory is spent."""

from pricing_core.common.errors import InputError

# This applies both to the file as sent and to its decompressed content.
MAX_UPLOAD_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 120_000_000

# A file may have this many lines of titles, notes and header besides its rows.
MAX_EXTRA_LINES = 1_000


def check_bytes(size: int) -> None:
    """Raise `InputError` if a file of this many uncompressed bytes is over the limit."""
    if size > MAX_UPLOAD_BYTES:
        raise InputError(
            "",
            f"Uncompressed, the file is larger than the limit of {MAX_UPLOAD_BYTES:,} bytes. "
            "Remove the columns or rows that you do not need.",
        )


def check_shape(rows: int, columns: int) -> None:
    """Raise `InputError` if a table has too many rows, columns or cells."""
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                "",
                f"The table spans more than the limit of {limit:,} {unit}. Remove the columns or "
                "rows that you do not need, and any stray cells far from the rest.",
            )


def check_workbook(cells: int) -> None:
    """Apply the limit on cells to all of a workbook's sheets together."""
    check_shape(-(-cells // MAX_COLUMNS), MAX_COLUMNS)


def check_lines(lines: int, columns: int = 1) -> None:
    """Apply `check_shape` to a file whose lines may still include titles, notes and the header."""
    check_shape(lines - MAX_EXTRA_LINES, columns)
