"""Measures an xlsx workbook before it is loaded."""

import polars as pl

from pricing_core.tables import limits
from pricing_core.tables.unpacking import open_archive, read_member

_TAG = r"<(?:\w+:)?"
_FILLED_CELL = rf"{_TAG}c(?:\s[^>]*[^/>])?>"


def inspect_xlsx(data: bytes) -> int:
    """Refuse a workbook that would be too large in memory, and count the cells with no value.

    This scans the raw XML before fastexcel loads it, because fastexcel lays a sheet out as a full
    rectangle, and copies a shared text to each cell that uses it.
    """
    text_sizes = pl.Series([0])
    cells = text_bytes = without_value = 0
    with open_archive(data) as archive:
        # The shared texts come first, because the sheets refer to them.
        members = sorted(archive.infolist(), key=lambda m: "sharedstr" not in m.filename.lower())
        for member in members:
            content = read_member(archive, member)
            is_shared_text = "sharedstr" in member.filename.lower()
            if b"sheetData" not in content and not is_shared_text:
                continue
            xml = pl.Series([content.decode(errors="replace")])
            del content
            if is_shared_text:
                text_sizes = xml.str.split("si>").explode().str.len_bytes().cast(pl.Int64)
                text_sizes = text_sizes.gather_every(2, offset=1)
                continue
            rows, columns = _extent(xml)
            limits.check_lines(rows, columns)
            cells += rows * columns
            limits.check_workbook(cells)
            uses = _find_all(xml, rf"""t=["']s["'][^>]*>\s*{_TAG}v>\d+""").str.extract(r"(\d+)$")
            uses = uses.cast(pl.UInt32, strict=False)
            text_bytes += int(text_sizes.gather(uses.filter(uses < text_sizes.len())).sum())
            limits.check_bytes(text_bytes)
            lost = r"""\st=["']e["']|</f>(?:<v ?/>|<v></v>)?</c>"""
            without_value += xml.str.count_matches(lost)[0]
    return without_value


def _find_all(xml: pl.Series, pattern: str) -> pl.Series:
    return xml.str.extract_all(pattern).explode().drop_nulls()


def _extent(xml: pl.Series) -> tuple[int, int]:
    """The numbers of the last row and the last column of a sheet that hold something."""
    tags = _find_all(xml, _FILLED_CELL)
    addresses = tags.str.extract(r"""\sr\s*=\s*["'](\w+)""").str.to_uppercase()
    letters = addresses.str.strip_chars_end("0123456789").drop_nulls().unique()
    last = max(letters, key=lambda name: (len(name), name), default="")[:8]
    columns = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(last)))
    rows = _largest_number(addresses)
    if addresses.null_count():  # Cells without an address follow one another.
        lines = xml.str.replace_all(rf"{_TAG}row\b", "\0").str.split("\0").explode()
        numbered = _largest_number(lines.str.extract(r"""^[^>]*\sr\s*=\s*["'](\d+)"""))
        rows = max(rows, numbered) + lines.len()
        columns += max(lines.str.count_matches(rf"{_TAG}c[\s/>]"))
    return rows, columns


def _largest_number(texts: pl.Series) -> int:
    digits = texts.str.strip_chars_start("ABCDEFGHIJKLMNOPQRSTUVWXYZ").str.head(15)
    return int(digits.cast(pl.Int64, strict=False).fill_null(0).to_numpy().max(initial=0))
