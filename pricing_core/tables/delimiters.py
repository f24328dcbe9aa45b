"""Works out what separates the cells of a text file."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.tables.comments import COMMENT, LONE_MARKER
from pricing_core.tables.grid import looks_like_number, looks_like_value, value_characters

SPACE = " "
# In order of preference: commas also occur inside numbers.
_NAMED = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ","}
# A one-column file is read with a delimiter that it does not contain.
_NONE = "\x1f"
_SAMPLE_BYTES = 2**17
_SAMPLE_LINES = 300


def head_text(data: bytes) -> str:
    """The start of the file as text, ending with a whole line unless that line is very long."""
    longest = 8 * _SAMPLE_BYTES
    end = data.find(b"\n", _SAMPLE_BYTES, longest) + 1 or longest
    return data[:end].decode(errors="ignore")


def head_records(text: str, delimiter: str) -> list[list[str]]:
    """The first records of delimited text, up to any that cannot be read."""
    records: list[list[str]] = []
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):  # A quote that never closes. The full reading will name its line.
        records.extend(islice(reader, _SAMPLE_LINES))
    return records


def find_delimiter(data: bytes, options: TableOptions) -> str:
    """The character that separates the cells, as stated or detected. `SPACE` means aligned text."""
    if options.delimiter is not None:
        return _NAMED.get(options.delimiter, SPACE)
    text = head_text(data)
    if hint := re.match(r'"?sep=([,;|\t])"?\n', text):
        return hint[1]
    lines = text.split("\n")[max((options.header_row or 1) - 1, 0) :]
    lines = _without_comments([line for line in lines if line.strip()])[:_SAMPLE_LINES]
    if not lines:
        return _NONE
    text = "\n".join(lines)
    scores = {mark: score for mark in _NAMED.values() if (score := _score(text, mark))}
    body = [line.strip() for line in _lower_half(lines)]
    if "," in scores and _commas_may_be_in_numbers(lines, body):
        if len(scores) > 1:
            del scores[","]
        elif all(map(looks_like_number, body)):
            return _one_column_or_two(lines, options)
        elif _is_spaced(body) and value_characters([row.split() for row in body]) > scores[","][0]:
            return SPACE
    if scores:
        return max(scores, key=scores.__getitem__)
    if all(map(looks_like_value, body)):
        widths = {len(line.split(" ")) for line in (lines[0].strip(), *body)}
        if len(widths) == 1 and widths != {1} and looks_like_number(body[0]):
            raise _one_number_or_several(body[0], "space")
        return _NONE
    return SPACE if _is_spaced(body) else _NONE


def _without_comments(lines: list[str]) -> list[str]:
    """The lines that are not comments, with a comment above them that may be their header."""
    start = next((index for index, line in enumerate(lines) if not COMMENT.match(line)), 0)
    table = [line for line in lines[start:] if not LONE_MARKER.match(line)]
    if start and table and lines[start - 1].count(",") == table[0].count(",") > 0:
        return [lines[start - 1], *table]
    return table


def _lower_half(rows: list) -> list:
    """The later half of the rows, which is taken to lie below any titles."""
    return rows[len(rows) // 2 :]


def _score(text: str, delimiter: str) -> tuple[int, int] | None:
    """How well a delimiter fits, or None unless it splits most lines. Higher is better.

    The score is the number of characters in values, then the number of lines of the commonest
    width.
    """
    records = head_records(text, delimiter) if delimiter in text else []
    body = _lower_half(records)
    split = sum(len(record) > 1 for record in records)
    if not body or (
        2 * sum(len(row) > 1 for row in body) <= len(body) and 2 * split <= len(records)
    ):
        return None
    return value_characters(body), Counter(map(len, records)).most_common(1)[0][1]


def _commas_may_be_in_numbers(lines: list[str], body: list[str]) -> bool:
    """True unless a comma stands beside a letter, in the data or in a header of the same width."""
    outside_number = re.compile(r"(?<!\d),|,(?!\d)")
    widths = {line.count(",") for line in body}
    return not any(outside_number.search(line) and line.count(",") in widths for line in lines)


def _one_column_or_two(lines: list[str], options: TableOptions) -> str:
    """The delimiter for lines such as "1,234", which could hold one number or two."""
    if options.decimal_mark == "comma" or len({line.count(",") for line in lines}) > 1:
        return _NONE
    if options.header_row:
        return ","
    raise _one_number_or_several(lines[-1], "comma")


def _one_number_or_several(line: str, name: str) -> InputError:
    return InputError(
        "/delimiter",
        f"A line such as {line.strip()!r} could be one number or several. Give "
        f"`delimiter={name}` for several columns, or `delimiter=tab` for one.",
    )


def _is_spaced(body: list[str]) -> bool:
    """Whether most lines have wide gaps, or several words of which one is a value."""
    gaps = sum("  " in line for line in body)
    rows = [line.split() for line in body]
    mixed = sum(len(row) > 1 and any(map(looks_like_value, row)) for row in rows)
    return 2 * max(gaps, mixed) > len(body)
