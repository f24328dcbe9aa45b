"""Finds the rows that hold the total of an event's other rows, by their label or by their sum."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.event_rows import group_sums
from pricing_core.risk.loss_tables.labels import SAY_WHETHER_PARTS, LabelColumn, names_a_part
from pricing_core.risk.loss_tables.layout import words

_TOTAL = re.compile(
    r"(?:.* )?(?:sub|grand)?tot(?:al|als|ale|aal)?(?: .*)?|all(?: ?(?!oth|risk)\w+s)?|all lob"
    r"|all lines of business|sum|overall|combined|aggregate|whole .*|entire .*|gesamt|summe"
    r"|(?:nation|country|world|state) ?wide"
)
_JOINTS = re.compile(r"[+&/,]| and ")
# Printed losses are rounded, so sums may be out by this share, over the whole table.
_ROUNDING = 0.02
# An unnamed total must add up in so many events, and they must not all be split alike.
_ENOUGH_EVENTS = 3
_DIFFERENT_SPLITS = 0.05


class Verdict(Enum):
    """What the losses say about a label that may be a total."""

    TOTAL = auto()  # It includes the other rows.
    OVERLAPS = auto()  # It is a total, but the other rows overlap too, as subtotals do.
    DOUBTFUL = auto()  # Only its name says so, or only sums that may agree by chance.


class Total(NamedTuple):
    """A label that may be a total."""

    column: LabelColumn
    label: str
    parts: np.ndarray  # Marks the rows that it would include.
    verdict: Verdict

    def error(self) -> InputError:
        """The refusal of a table in which this total cannot simply stand in for its parts."""
        doubtful = self.verdict is Verdict.DOUBTFUL
        return InputError(
            "/where",
            f"In {self.column.describe()}, {self.label!r} looks like a total of other rows, whose "
            "losses would then count twice. Choose the total or its parts with `where`"
            + (f". If it is no total, {SAY_WHETHER_PARTS}" if doubtful else ", but not both."),
        )


def find_total(column: LabelColumn, groups: np.ndarray, losses: np.ndarray) -> Total | None:
    """The total among this column's labels, if there seems to be one. `groups` are the events."""
    for codes, included in _named_totals(column):
        if total := _judge_named(column, codes, included, groups, losses):
            return total
    return _unnamed_total(column, groups, losses)


def _named_totals(column: LabelColumn) -> Iterator[tuple[list[int], np.ndarray]]:
    """The codes of labels that are named like totals, and a mask of the rows that they include."""
    texts = [words(label) for label in column.labels]
    pieces = [{words(piece) for piece in _JOINTS.split(label)} for label in column.labels]
    for code, label in enumerate(column.labels):
        # Such as "structural+contents". "Marine & Energy" counts only beside both of its parts.
        if len(pieces[code]) > 1 and ("+" in label or pieces[code].issubset(texts)):
            included = [other for other, own in enumerate(pieces) if own < pieces[code]]
            if included:
                yield [code], np.isin(column.codes, included)
    if named := [code for code, text in enumerate(texts) if _TOTAL.fullmatch(text)]:
        yield named, ~np.isin(column.codes, named)


def _judge_named(
    column: LabelColumn,
    codes: list[int],
    included: np.ndarray,
    groups: np.ndarray,
    losses: np.ndarray,
) -> Total | None:
    """Whether labels named like totals are such. "Total" is also the name of a company."""
    is_total = np.isin(column.codes, codes)
    parts = included & (group_sums(groups, is_total) > 0)[groups]
    label = column.labels[codes[0]]
    # One event under two such labels has both a subtotal and a total.
    label_of_group = np.zeros(groups.size, column.codes.dtype)
    label_of_group[groups[is_total]] = column.codes[is_total]
    if (label_of_group[groups] != column.codes)[is_total].any():
        return Total(column, label, parts, Verdict.OVERLAPS)
    if not parts.any():
        return None
    totals = group_sums(groups, losses * is_total)
    slack = _ROUNDING * totals.sum()
    if np.maximum(group_sums(groups, losses * parts) - totals, 0).sum() <= slack:
        return Total(column, label, parts, Verdict.TOTAL)
    if np.maximum(losses - totals[groups], 0)[parts].sum() <= slack:
        return Total(column, label, parts, Verdict.OVERLAPS)
    return Total(column, label, parts, Verdict.DOUBTFUL)


def _unnamed_total(column: LabelColumn, groups: np.ndarray, losses: np.ndarray) -> Total | None:
    """A label whose loss is the sum of the others' in every event that has several rows."""
    losses = losses * (np.bincount(groups)[groups] > 1)
    code = int(np.bincount(column.codes, losses).argmax())
    if code >= len(column.labels):
        return None
    is_total = column.codes == code
    totals = group_sums(groups, losses * is_total)
    if np.abs(group_sums(groups, losses * ~is_total) - totals).sum() > _ROUNDING * totals.sum():
        return None
    # Two equal rows prove nothing, so only events with two or more other labels are evidence.
    is_part = ~is_total & (losses > 0)
    label_of_group = np.zeros(groups.size, column.codes.dtype)
    label_of_group[groups[is_part]] = column.codes[is_part]
    is_split = group_sums(groups, is_part & (label_of_group[groups] != column.codes)) > 0
    events = np.flatnonzero(is_split & (totals > 0))
    if not events.size:
        return None
    # Nor do fixed shares such as 50%, 30% and 20%, however many events have them. The largest
    # events are compared, because rounding blurs the shares of small ones.
    events = events[totals[events] >= np.median(totals[events]) / 4]
    largest_parts = np.zeros(groups.size)
    np.maximum.at(largest_parts, groups[is_part], losses[is_part])
    shares = largest_parts[events] / totals[events]
    label = column.labels[code]
    parts = ~is_total & (group_sums(groups, is_total) > 0)[groups]
    if events.size >= _ENOUGH_EVENTS and np.ptp(shares) > _DIFFERENT_SPLITS:
        return Total(column, label, parts, Verdict.TOTAL)
    return None if names_a_part(label) else Total(column, label, parts, Verdict.DOUBTFUL)
