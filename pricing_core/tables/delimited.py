"""Splits CSV and its relatives into cells."""

import csv
import io
import re
from functools import cache, partial

import numpy as np
import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.decoding import byte_blocks
from pricing_core.tables.delimiters import head_records, head_text
from pricing_core.tables.grid import CellGrid

_QUOTE, _LINE_FEED = b'"\n'


def split_delimited(data: bytes, delimiter: str) -> CellGrid:
    """Split delimited text into cells. `data` is UTF-8, and each line ends in a line feed."""
    lines = count_lines(data)
    limits.check_lines(lines)
    if not quotes_are_regular(data, ord(delimiter)):
        data = _requote(data, delimiter)
    widths = cache(partial(_count_cells, data, ord(delimiter)))
    try:
        usual = max(map(len, head_records(head_text(data), delimiter)), default=1)
        cells = _read(data, delimiter, lines, max(usual, 1))
    except pl.exceptions.PolarsError:  # A later line is wider than the first ones.
        cells = _read(data, delimiter, lines, int(widths().max()))
    return CellGrid(cells, widths=widths)


def count_lines(data: bytes) -> int:
    """The number of line feeds; several times as fast as `bytes.count`."""
    return sum(int(np.count_nonzero(block == _LINE_FEED)) for block in byte_blocks(data))


def _read(data: bytes, delimiter: str, lines: int, width: int) -> pl.DataFrame:
    """Read every cell as text, into exactly `width` columns."""
    limits.check_lines(lines, width)
    # A header of our own fixes the width, and keeps polars from taking the text for zlib.
    header = delimiter.join(map(str, range(width))).encode() + b"\n"
    return pl.read_csv(header + data, separator=delimiter, infer_schema=False)


def quotes_are_regular(data: bytes, delimiter: int) -> bool:
    """Whether quotes only ever enclose whole cells, which is all that polars reads reliably."""
    if b'"' not in data:
        return True
    array = np.frombuffer(data, np.uint8)
    is_edge = np.zeros(256, bool)
    is_edge[[delimiter, _QUOTE, _LINE_FEED]] = True
    inside = 0  # 1 if the block starts inside quotes.
    start = 0
    for block in byte_blocks(data):
        quotes = np.flatnonzero(block == _QUOTE) + start
        start += block.size
        opening, closing = quotes[inside::2], quotes[1 - inside :: 2]
        # The last byte is a line feed, so indexing one byte either side of a quote is safe.
        if not (is_edge[array[opening - 1]].all() and is_edge[array[closing + 1]].all()):
            return False
        inside = (inside + quotes.size) % 2
    return not inside


def _requote(data: bytes, delimiter: str) -> bytes:
    """The same cells, without spaces around quotes, and with inch marks and the like escaped."""
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n])', '"', data.decode())
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    output = io.StringIO()
    writer = csv.writer(output, delimiter=delimiter, lineterminator="\n")
    line = 0
    try:
        for record in reader:
            writer.writerow(record)
            line = reader.line_num
    except csv.Error:
        raise InputError(
            "",
            f"A cell on line {line + 1} opens with a quote that does not close at the cell's end. "
            'Enclose the whole cell in quotes, and double any inside it ("").',
        ) from None
    return output.getvalue().encode()


def _count_cells(data: bytes, delimiter: int) -> np.ndarray:
    """The number of cells in each record, not counting delimiters and line feeds inside quotes."""
    others = bytes(set(range(256)) - {delimiter, _QUOTE, _LINE_FEED})
    marks = np.frombuffer(data.translate(None, others), np.uint8)
    if b'"' in data:
        is_quote = marks == _QUOTE
        marks = marks[~(np.logical_xor.accumulate(is_quote) | is_quote)]
    return np.diff(np.flatnonzero(marks == _LINE_FEED), prepend=-1)
