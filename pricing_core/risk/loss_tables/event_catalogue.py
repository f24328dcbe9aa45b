"""Joins the event tables of several perils, where one event of their catalogue strikes in more."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.added_tables import require_same_samples
from pricing_core.risk.loss_tables.combining import rates_differ
from pricing_core.risk.loss_tables.event_rows import group_by, group_sums, places_within
from pricing_core.risk.loss_tables.event_table import EventTable
from pricing_core.tables.columns import quote_cell

if TYPE_CHECKING:
    import polars as pl

_OR_APART = "If they are independent, give each a `catalogue` of its own."


class PerilTable(NamedTuple):
    """One peril's event table, which must have its identities."""

    number: int
    table_id: str
    table: EventTable
    pointer: str  # Of its `table_id` in the request.


@dataclass(frozen=True, eq=False)
class EventCatalogue:
    """A catalogue's events by increasing mean loss, each with an occurrence for some perils."""

    rates: np.ndarray
    starts: np.ndarray  # Event i has the occurrences from starts[i] up to starts[i + 1].
    # These are by occurrence. Exposures, alphas and betas give its loss, as in an `EventTable`.
    perils: np.ndarray
    event_ids: np.ndarray
    exposures: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray
    labels: "pl.Series | None" = None  # The event's id as text, if the tables have ids.


@lru_cache(maxsize=4)
def join_perils(members: tuple[PerilTable, ...]) -> EventCatalogue | None:
    """The catalogue of these perils, or None if they share no event and so are independent."""
    catalogue = join_tables(members)
    if catalogue is None:
        return None
    firsts = np.repeat(catalogue.starts[:-1], np.diff(catalogue.starts))
    return catalogue if (catalogue.perils != catalogue.perils[firsts]).any() else None


def join_tables(members: Sequence[PerilTable]) -> EventCatalogue | None:
    """The catalogue of these tables, or None if they have no events. Refuses any that disagree."""
    import polars as pl

    identities = [member.table.identities for member in members if member.table.identities]
    pointers = [member.pointer for member in members]
    require_same_samples([each.sample_count for each in identities], pointers)
    sizes = [each.rows.size for each in identities]
    if not sum(sizes):
        return None
    owners = np.repeat(np.arange(len(members)), sizes)
    table_ids = [member.table_id for member in members]
    ranks = np.array([table_ids.index(table_id) for table_id in table_ids])[owners]
    rows = np.concatenate([each.rows for each in identities]).astype(np.int64)
    known = [each.labels for each in identities if each.labels is not None]
    if len(known) < len(members) and len(set(table_ids)) > 1:
        raise InputError(
            pointers[[each.labels is None for each in identities].index(True)],
            f"The table has no event ids by which to match its catalogue's other tables. Give "
            f"`event_column`. {_OR_APART}",
        )
    labels = pl.concat(known) if len(known) == len(members) else pl.Series(rows)
    samples = np.concatenate([each.sample_ids for each in identities])
    events = group_by(labels, samples, np.where(labels.is_null().to_numpy(), rows, 0))
    # Rows that one table keeps apart stay so: its second goes with the other tables' second.
    order = np.lexsort((rows, ranks))
    turns = np.empty_like(events)
    turns[order] = places_within(group_by(events, owners)[order])
    events = group_by(events, turns)

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(member.table, name) for member in members])

    rates = joined("rates")
    differ = rates_differ(rates, rates[events])
    if differ.any():
        first = int(differ.argmax())
        raise InputError(
            pointers[owners[first]],
            f"Event {quote_cell(labels[first])} has the rate {rates[first]:.10g} here, but "
            f"{rates[events[first]]:.10g} in an earlier table of the same catalogue. Make the "
            f"rates and `rate_scale` agree. {_OR_APART}",
        )
    order = np.lexsort((rows, ranks, events, group_sums(events, joined("means"))[events]))
    starts = np.flatnonzero(np.diff(events[order], prepend=-1, append=-1))
    perils = np.array([member.number for member in members], np.int16)[owners]
    exposures, alphas, betas = (joined(name)[order] for name in ("exposures", "alphas", "betas"))
    ids = labels.gather(order) if len(known) == len(members) else None
    own_rates = rates[order[starts[:-1]]]
    return EventCatalogue(
        own_rates, starts, perils[order], rows[order], exposures, alphas, betas, ids
    )
