"""Finds the rows that hold the total of an event's other rows, by their label or by their sum."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.event_rows import group_sums, shares_its_group
from pricing_core.risk.loss_tables.labels import SAY_WHETHER_PARTS, LabelColumn, names_a_part
from pricing_core.risk.loss_tables.layout import words
from pricing_core.risk.loss_tables.subtotals import sums_among_labels

_TOTAL = re.compile(
    r"(?:.* )?(?:sub|grand)?tot(?:al|als|ale|aal)?(?: .*)?|sum|overall|combined|aggregate|gesamt"
    r"|all(?: (?!oth|risk).*|perils|lines|lobs|states|regions)?|whole .*|entire .*|summe"
    r"|(?:nation|country|world|state) ?wide"
)
_JOINTS = re.compile(r"[+&/,]| and ")
# Printed losses are rounded, so sums may be out by this share, over the whole table.
_ROUNDING = 0.02
# In one event, shares of the total that differ by less than this may be equal but for rounding.
_BLUR = 0.05
# A total that is not named as one must add up in so many events.
_ENOUGH_EVENTS = 3
# The events that start within this share of the rows are tried before the rest.
_EARLY_SHARE = 0.05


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
        if total := _judge(column, codes, included, groups, losses):
            return total
    if total := _unnamed_total(column, groups, losses):
        return total
    for code, summands in sums_among_labels(column, groups, losses):
        total = _judge(column, [code], np.isin(column.codes, summands), groups, losses)
        if total and total.verdict is Verdict.TOTAL:
            return total
    return None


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


def _judge(
    column: LabelColumn,
    codes: list[int],
    included: np.ndarray,
    groups: np.ndarray,
    losses: np.ndarray,
) -> Total | None:
    """Whether these labels' losses bear out that they are totals. "Total" is also a company."""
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
    """A label whose loss is the sum of the others' in every event that it shares with them."""
    shared = shares_its_group(groups)
    losses = losses if shared.all() else losses * shared
    by_label = np.bincount(column.codes, losses)
    code = int(by_label.argmax())
    if code >= len(column.labels):
        return None
    is_total = column.codes == code
    slack = _ROUNDING * by_label[code]
    # The first events alone mostly rule a total out.
    early = np.flatnonzero(groups < _EARLY_SHARE * groups.size)
    for rows in (early, slice(None)):
        own_groups, own_losses = groups[rows], losses[rows]
        totals = group_sums(own_groups, own_losses * is_total[rows])
        gaps = np.abs(group_sums(own_groups, own_losses * ~is_total[rows]) - totals)
        if gaps[totals > 0].sum() >= slack:
            return None
    # Rounding blurs the small events, but one huge event must not speak for all the others.
    event_count = np.count_nonzero(totals)
    events = np.flatnonzero(totals >= np.median(totals[totals > 0]) / 4)
    if np.median(gaps[events] / totals[events]) > _BLUR:
        return None
    label = column.labels[code]
    parts = ~is_total & (group_sums(groups, is_total) > 0)[groups]
    is_part = parts & (losses > 0)
    largest_parts = np.zeros(groups.size)
    np.maximum.at(largest_parts, groups[is_part], losses[is_part])
    shares = largest_parts[events] / totals[events]
    # Fixed shares such as 50%, 30% and 20% add up by chance, however many events have them.
    if event_count >= _ENOUGH_EVENTS and np.ptp(shares) > _BLUR:
        return Total(column, label, parts, Verdict.TOTAL)
    # Such weak evidence is dismissed if anything speaks against it.
    few_halves = event_count < _ENOUGH_EVENTS and shares.min() > 1 - _ROUNDING
    missing_elsewhere = event_count < _ENOUGH_EVENTS and gaps.sum() >= slack
    if few_halves or missing_elsewhere or names_a_part(label):
        return None
    return Total(column, label, parts, Verdict.DOUBTFUL)
