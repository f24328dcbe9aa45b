"""The fast path for a large delimited file that a program wrote.

Parsing numbers while splitting lines is twice as fast as doing one after the other, but hides how
they were written. So its result is used only when nothing that it hides could have changed the
table.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.body import TableBody, find_body
from pricing_core.tables.date_text import iso_dates
from pricing_core.tables.decoding import byte_blocks
from pricing_core.tables.delimited import count_lines, quotes_are_regular, split_delimited
from pricing_core.tables.pending_column import even_sample
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.totals import labelled_totals, without_repeats

SMALLEST_BYTES = 2**20

_PROBE_BYTES = 2**17
_FEWEST_PROBED_ROWS = 200
# The codes of warnings about the top of a file, which the rest of it cannot change.
_ABOUT_THE_TOP = {
    *("title_rows_skipped", "no_header", "columns_renamed"),
    *("units_row_skipped", "metadata_rows_skipped", "multiplier_not_applied"),
}


def read_clean_file(
    data: bytes, delimiter: str, options: TableOptions, warnings: ReaderWarnings
) -> TableBody | None:
    """The data rows with their plain numbers already parsed, or None if the file needs more care.

    The start of the file is read by the general path, to find the header and the columns' types.
    polars then reads the whole file with those types.
    """
    # polars takes anything that starts with "x^" for zlib.
    if len(data) < SMALLEST_BYTES or options.text_columns or data.startswith(b"x^"):
        return None
    probe_warnings = ReaderWarnings()
    probe = _read_start(data, delimiter, options, probe_warnings)
    if probe is None:
        return None
    limits.check_lines(count_lines(data), len(probe.names))
    if not quotes_are_regular(data, ord(delimiter)):
        return None

    assert probe.lines is not None
    first = int(probe.lines[0])
    mark = "comma" if delimiter != "," and b"." not in data else "point"
    kinds = [_choose_type(cells, mark, options.decimal_mark) for cells in probe.cells]
    try:
        cells = pl.read_csv(
            data,
            has_header=False,
            skip_lines=first,
            separator=delimiter,
            decimal_comma=mark == "comma",
            schema={str(index): kind for index, kind in enumerate(kinds)},
        ).get_columns()
    except pl.exceptions.PolarsError:
        return None
    # A number in every row rules out blank rows and notes. A full last column rules out short rows.
    is_full = any(column.dtype.is_numeric() and not column.null_count() for column in cells)
    if not is_full or cells[-1].null_count():
        return None
    if not options.number_columns:  # A column of dates then need not be searched for totals.
        cells = list(map(_dates_or_cells, cells))
    with ThreadPoolExecutor(1) as pool:  # Each of these two tasks can use only one core.
        found = pool.map(without_repeats, cells)
        if _may_have_leading_zeros(data, delimiter):
            return None
        distinct = list(found)
    # A row of totals has a label, or is the last row and has a blank first cell.
    if cells[0][-1] is None or labelled_totals(distinct):
        return None
    limits.check_shape(cells[0].len(), len(cells))
    warnings += probe_warnings
    lines = np.arange(first, first + cells[0].len())
    shown = mark if pl.Float64 in kinds else None
    labels = dict(zip(probe.names, distinct, strict=True))
    return TableBody(probe.names, cells, [None] * len(cells), lines, shown, labels)


def _read_start(
    data: bytes, delimiter: str, options: TableOptions, warnings: ReaderWarnings
) -> TableBody | None:
    """The file's first rows, if all below the header are data and nothing there needs care."""
    head = data[: data.rfind(b"\n", 0, _PROBE_BYTES) + 1]
    if _may_have_leading_zeros(head, delimiter):
        return None
    try:
        grid = split_delimited(head or b"\n", delimiter)
        probe = find_body(grid, options.header_row, warnings)
    except InputError:
        return None
    assert probe.lines is not None
    is_clean = (
        probe.lines.size >= _FEWEST_PROBED_ROWS
        and probe.lines[0] + probe.lines.size == count_lines(head)
        and len(probe.names) == grid.cells.width
        and _ABOUT_THE_TOP.issuperset(notice.code for notice in warnings)
    )
    return probe if is_clean else None


def _dates_or_cells(cells: pl.Series) -> pl.Series:
    """A column as dates if it is text that holds only ISO dates, and otherwise as it is.

    polars is not asked to do this as it reads, since it would then accept other orders too.
    """
    dates = iso_dates(cells, even_sample(cells)) if cells.dtype == pl.String else None
    return cells if dates is None else dates


def _choose_type(cells: pl.Series, mark: str, stated_mark: str | None) -> type[pl.DataType]:
    """The type to read a column as, judged on its first cells.

    It is Float64 only if some cell proves that `mark` is not a thousands separator.
    """
    cells = cells.drop_nulls()
    if cells.len() and cells.str.contains(r"^-?[0-9]+$").all():
        return pl.Int64
    point = "," if mark == "comma" else r"\."
    plain = cells.str.contains(rf"^-?[0-9]+(?:{point}[0-9]+)?(?:[eE][-+]?[0-9]+)?$").all()
    proves_mark = rf"(?:^-?0|[0-9]{{4}}){point}|{point}(?:[0-9]{{1,2}}$|[0-9]{{4}})"
    if plain and stated_mark in (None, mark) and cells.str.contains(proves_mark).any():
        return pl.Float64
    return pl.String


def _may_have_leading_zeros(data: bytes, delimiter: str) -> bool:
    """Whether a zero and another digit follow a delimiter, a line end, a space or a quote."""
    highest = max(ord(delimiter), ord('"'))
    for block in byte_blocks(data, overlap=2):
        before, after = block[:-2], block[2:]
        # These looser comparisons are quicker, and in most blocks they find nothing.
        found = block[1:-1] == ord("0")
        found &= before <= highest
        found &= after >= ord("0")
        if found.any():
            found &= (before == ord(delimiter)) | (before <= ord('"'))
            if (found & (after <= ord("9"))).any():
                return True
    return False
