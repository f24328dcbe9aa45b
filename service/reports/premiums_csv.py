"""A decomposition's premiums as CSV."""

import csv
import io
import unicodedata
from operator import attrgetter

from models.decomposition import BuildingPremium, DecompositionResult

_AMOUNTS = [name for name in BuildingPremium.model_fields if name != "id"]


def premiums_csv(result: DecompositionResult) -> str:
    """A row for each building, with the result's own field names and every digit."""
    output = io.StringIO()
    output.write(",".join(["id", *_AMOUNTS]) + "\r\n")
    amounts = attrgetter(*_AMOUNTS)
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows((_as_text(building.id), *amounts(building)) for building in result.buildings)
    return output.getvalue()


def _as_text(text: str) -> str:
    """Puts an apostrophe before anything that a spreadsheet could take for a formula.

    Where the list separator is a semicolon or a tab, a cell may also start after one of those.
    """
    if text.isalnum():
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
