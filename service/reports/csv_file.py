"""A result's main table as CSV."""

import csv
import datetime
import io
import unicodedata
from typing import Any

from pydantic import BaseModel

from models.presentation.flattening import flatten
from models.presentation.overview import axis_headers, main_table


def render_csv(request: BaseModel, result: BaseModel) -> str:
    """The table with the result's own field names and every digit. Only text is quoted."""
    table = main_table(result, flatten(result))
    renamed = axis_headers(request)
    output = io.StringIO()
    csv.writer(output).writerow(_as_text(renamed.get(name, name)) for name in table.columns)
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(row.get(name)) for name in table.columns] for row in table.rows)
    return output.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return _as_text(value) if isinstance(value, str) else value


def _as_text(text: str) -> str:
    """Puts an apostrophe before anything that a spreadsheet could take for a formula.

    Where the list separator is a semicolon or a tab, a cell may also start after one of those.
    """
    if not text or text.isalnum():
        return text
    safe = []
    starts_cell = True
    for character in text:
        # Some locales take the full-width signs for the plain ones.
        if starts_cell and unicodedata.normalize("NFKC", character) in ("=", "+", "-", "@"):
            safe.append("'")
        safe.append(character)
        skipped = character == '"' or character.isspace() or not character.isprintable()
        starts_cell = character in ";\t\r\n" or (starts_cell and skipped)
    return ("'" if text[0] in "\t\r\n" else "") + "".join(safe)
