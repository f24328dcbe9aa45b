"""The standard deviation of each event's loss, under the many headers that vendors give it."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from models.base import Notice
from models.loss_tables import EventTableRisk
from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.event_rows import EventRows
from pricing_core.tables.columns import column_names, find_column, listing

if TYPE_CHECKING:
    import polars as pl

Part = Literal["whole", "independent", "correlated"]

# These patterns read a header's words run together, in lower case.
_DEVIATION = re.compile(r"(?:standard|std|st|s)dev(?:iation)?|stdv|std|sigma|σ|(?<!u)sd")
_PARTS: dict[Part, re.Pattern[str]] = {
    "independent": re.compile(r"independ[ea]nt|uncorrelated|uncorr|indep|ind(?!ustr|ex)|(?<=\|)i$"),
    "correlated": re.compile(r"correlated|correl|corr|cor|(?<=\|)c$"),
}
_FILLERS = re.compile(r"losses|loss|perspvalue|persp|event|mean|expected|average|total|tot|of|\|")
# These two read its words with spaces between them.
_RESEMBLES = re.compile(
    r"stdev|stddev|sdev|standard ?dev|sigma|σ|deviation|variance|variation|volatility|uncertainty"
    r"|\b(?:sd|sdi|sdc|std|stdv|stderr|st dev|standard error|cv)\d*\b|^co ?v$|sd ?loss"
    r"|\w[^u ]sd$|^(?:loss )?(?:dev|var|spread)$"
)
_OTHER_PERSPECTIVE = re.compile(r"gross|net|ground ?up|retained|ceded|\b(?:gu|gr|rl)\b")


class _Header(NamedTuple):
    """A header that names a standard deviation."""

    name: str
    part: Part
    subject: str  # What else it says, such as "gross" in `GrossSD`.


class Deviations(NamedTuple):
    """Each row's standard deviation of loss is the sum of these two parts."""

    independent: np.ndarray  # Over an event's rows, these add in squares.
    correlated: np.ndarray


def resembling(frame: "pl.DataFrame") -> list[str]:
    """The columns whose headers suggest a standard deviation, or another measure of spread."""
    return [name for name in column_names(frame) if _RESEMBLES.search(layout.words(name))]


def subject(header: str) -> str:
    """What a header says besides "loss" and the like: "gross" for `GrossLoss`."""
    return _FILLERS.sub("", layout.words(header).replace(" ", ""))


def read_deviations(
    risk: EventTableRisk,
    frame: "pl.DataFrame",
    loss_column: str,
    events: EventRows,
    warnings: list[Notice],
) -> Deviations:
    """The rows' standard deviations. A single column of them counts as correlated."""
    if risk.std_columns is None:
        pointers = dict.fromkeys(_recognised(frame, loss_column), "/std_columns")
    else:
        pointers = _stated(risk.std_columns, frame)
    parts = {name: header.part if (header := _parse(name)) else "whole" for name in pointers}
    if risk.std_columns != []:
        warnings += _unused_warnings(frame, loss_column, parts)
    if events.combined and len(parts) > 1 and "independent" not in parts.values():
        detail = (
            f"No header in {listing(parts)} says that it is the independent part, so all were "
            "added over an event's rows as correlated. If one is independent, head it `StdDevI`."
        )
        warnings.append(Notice(code="deviations_taken_as_correlated", detail=detail))

    independent = np.zeros(frame.height)
    correlated = np.zeros(frame.height)
    for name, pointer in pointers.items():
        total = independent if parts[name] == "independent" and len(parts) > 1 else correlated
        total += layout.amounts(frame, name, pointer)
    return Deviations(independent, correlated)


def _parse(name: str) -> _Header | None:
    """What a header says, if it names a standard deviation."""
    text = layout.words(name.replace("%", " percent ")).replace(" ", "")
    rest, found = _DEVIATION.subn("|", text, count=1)
    if not found:
        return None
    for part, pattern in _PARTS.items():
        if pattern.search(rest):
            return _Header(name, part, _FILLERS.sub("", pattern.sub("", rest, count=1)))
    return _Header(name, "whole", _FILLERS.sub("", rest))


def _recognised(frame: "pl.DataFrame", loss_column: str) -> list[str]:
    """The columns of this loss's standard deviation: its two parts, or else the whole."""
    names = dict.fromkeys([*layout.present(frame, layout.STD), *column_names(frame)])
    if layout.present(frame, ("Mu",)):  # Beside mu, sigma is a lognormal law's and not a loss.
        names = {name: None for name in names if layout.words(name) != "sigma"}
    headers = [
        header
        for header in map(_parse, names)
        if header and header.name != loss_column and not layout.is_blank(frame, header.name)
    ]
    for wanted in (subject(loss_column), ""):
        found = {header.part: header.name for header in headers[::-1] if header.subject == wanted}
        parts = [found[part] for part in _PARTS if part in found]
        if found:
            return [found["whole"]] if "whole" in found and len(parts) < 2 else parts
    return []


def _stated(names: Sequence[str], frame: "pl.DataFrame") -> dict[str, str]:
    """The columns that `std_columns` names, each with its pointer."""
    pointers: dict[str, str] = {}
    for index, name in enumerate(names):
        pointer = f"/std_columns/{index}"
        if pointers.setdefault(find_column(frame, name, pointer), pointer) != pointer:
            raise InputError(pointer, f"Column {name!r} is named twice. Name it once.")
    return pointers


def _unused_warnings(
    frame: "pl.DataFrame", loss_column: str, used: dict[str, Part]
) -> list[Notice]:
    """A warning about columns that look like a standard deviation and were not used.

    Once a whole deviation is in use, its other forms and those of other perspectives need none.
    """
    complete = "whole" in used.values() or len(used) > 1

    def is_redundant(name: str) -> bool:
        header = _parse(name)
        if header is None or not complete:
            return False
        return not header.subject or bool(_OTHER_PERSPECTIVE.search(layout.words(name)))

    unused = [
        name
        for name in resembling(frame)
        if name not in (*used, loss_column)
        and _holds_values(frame, name)
        and not is_redundant(name)
    ]
    if not unused:
        return []
    instead = f"Only {listing(used)} counted" if used else "Each loss was taken to be its mean"
    detail = (
        f"{listing(unused)} may hold a standard deviation, and went unused. {instead}, which may "
        "understate the tail. Give `std_columns`: the columns that add up to the standard "
        "deviation, in loss units, or `[]` for the means alone."
    )
    return [Notice(code="standard_deviation_unused", detail=detail)]


def _holds_values(frame: "pl.DataFrame", column: str) -> bool:
    """Whether a column holds anything but blanks and zeros."""
    cells = frame.get_column(column)
    is_zero = cells.dtype.is_numeric() and not (cells != 0).any()
    return not (is_zero or layout.is_blank(frame, column))
