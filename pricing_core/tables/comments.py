"""Tells a # or % that marks a comment from one that begins a name, such as "# of claims"."""

import re

from pricing_core.tables.columns import name_key
from pricing_core.tables.grid import looks_like_value

MARKERS = ("#", "%")
# A marker that stands apart from what follows it.
LONE_MARKER = re.compile(r"[#%]+(?:\s+|$)")
# The start of a line that may be a comment. "#1" is a label.
COMMENT = re.compile(r"[#%]+(?:\s|$|[^\W\d]|[-=*])")

_COUNT_OR_SHARE = re.compile(r"(?:of|de|der|di|van)\b", re.IGNORECASE)
_PLURAL = re.compile(r".*[^s]s", re.IGNORECASE)
# Nobody takes a percentage of these.
_KEY = re.compile(r"(?:year|yr|yy|yyyy|month|day|date|time|period|event)?(?:id)?")


def is_comment(row: list[str]) -> bool:
    """Whether a row of trimmed cells is a comment, or a header that starts like one."""
    if LONE_MARKER.match(row[0]):
        return True
    return COMMENT.match(row[0]) is not None and not any(map(looks_like_value, row[1:]))


def without_marker(headers: list[str], above: list[str]) -> list[str]:
    """The header's cells, without a # or % in front if that only marks the line as a comment.

    `above` holds the first cell of each line above the header. A name such as "# Claims" or "%Loss"
    keeps its sign, unless comments above it start in the same way.
    """
    first, *others = headers
    name = first.lstrip("#% \t")
    marker = first.removesuffix(name)
    if not (marker and name[:1].isalpha()) or _COUNT_OR_SHARE.match(name):
        return headers
    if name_key(name) in map(name_key, others):
        return headers
    is_spaced = marker[-1].isspace()
    follows_comments = any(
        cell.startswith(marker[0]) and is_spaced == bool(LONE_MARKER.match(cell)) for cell in above
    )
    is_no_count = marker[0] == "#" and not _PLURAL.fullmatch(name)
    if follows_comments or is_no_count or _KEY.fullmatch(name_key(name)):
        return [name, *others]
    return headers
