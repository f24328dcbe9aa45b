"""Measures an OpenDocument spreadsheet before it is loaded.

The format stores a run of equal rows or cells once, with a count, so a small file can stand for a
table far beyond the limits.
"""

from xml.parsers import expat

from pricing_core.tables import limits
from pricing_core.tables.grid import looks_like_value
from pricing_core.tables.unpacking import open_archive, read_member

_CELLS = ("table:table-cell", "table:covered-table-cell")


def inspect_ods(data: bytes) -> tuple[int, set[str]]:
    """Refuse a workbook that would be too large in memory.

    Returns the number of cells with no value, and the texts that stand for errors in them.
    """
    scan = _ContentScan()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = scan.start
    parser.EndElementHandler = scan.end
    parser.CharacterDataHandler = scan.read_text
    with open_archive(data) as archive:
        try:
            parser.Parse(read_member(archive, archive.getinfo("content.xml")), True)
        except (expat.ExpatError, KeyError) as error:  # A password leaves no XML either.
            raise ValueError("no readable content") from error
    return scan.without_value, scan.error_texts


class _ContentScan:
    """Applies the limits while it follows the sheets' rows and cells, counting their repeats."""

    def __init__(self) -> None:
        self.without_value = 0
        self.error_texts: set[str] = set()
        self._in_error = False
        self._earlier_cells = 0
        self._text_bytes = 0
        # The last row and column reached, and the last that hold something.
        self._row = self._column = 0
        self._height = self._width = 0
        self._row_repeats = 1
        # How many cells the open element stands for: 0 outside a filled cell.
        self._copies = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._start_cell(attributes)
        elif tag == "table:table-row":
            self._row_repeats = _count(attributes, "table:number-rows-repeated")
            self._row += self._row_repeats
            self._column = 0
        elif tag == "text:s":  # A run of spaces.
            self.add_text(_count(attributes, "text:c"))

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            self._copies = 0
            self._in_error = False
        elif tag == "table:table":
            self._earlier_cells += self._height * self._width
            limits.check_workbook(self._earlier_cells)
            self._row = self._height = self._width = 0

    def read_text(self, text: str) -> None:
        self.add_text(len(text))
        if self._in_error and not looks_like_value(text):
            self.error_texts.add(text)

    def add_text(self, length: int) -> None:
        self._text_bytes += length * self._copies
        limits.check_bytes(self._text_bytes)

    def _start_cell(self, attributes: dict[str, str]) -> None:
        repeats = _count(attributes, "table:number-columns-repeated")
        self._column += repeats
        has_value = any(name.startswith("office:") for name in attributes)
        if not (has_value or "table:formula" in attributes):
            return
        self._copies = repeats * self._row_repeats
        if self._row > self._height or self._column > self._width:
            self._height = self._row
            self._width = max(self._width, self._column)
            limits.check_lines(self._height, self._width)
        self.add_text(len(attributes.get("office:string-value", "")))
        self.add_text(len(attributes.get("table:formula", "")))
        self._in_error = attributes.get("calcext:value-type") == "error"
        if not has_value or self._in_error:
            self.without_value += self._copies


def _count(attributes: dict[str, str], name: str) -> int:
    """A count of repeats, which is 1 if it is left out."""
    count = int(attributes.get(name, 1))
    if count < 1:
        raise ValueError("a count below 1")
    return count
