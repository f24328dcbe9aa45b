"""How large a table may be. Each limit is checked before the memory is spent."""

from pricing_core.common.errors import InputError

# Both as sent and once decompressed.
MAX_UPLOAD_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 120_000_000

# Titles, notes and the header come on top of the rows.
MAX_EXTRA_LINES = 1_000


def check_bytes(size: int) -> None:
    """Refuse a file that takes this many bytes uncompressed."""
    if size > MAX_UPLOAD_BYTES:
        raise InputError(
            "",
            f"Uncompressed, the file is larger than the limit of {MAX_UPLOAD_BYTES:,} bytes. "
            "Remove the columns or rows that you do not need.",
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table of this shape."""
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
