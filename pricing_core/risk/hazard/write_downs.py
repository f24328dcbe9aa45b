"""What a bond's zones write off for a catalogue's events, restated as an ordinary loss table."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from models.loss_tables import EventTableRisk, YearTableRisk
from pricing_core.common.cache import WeakCache
from pricing_core.common.confidence import FEW_HITS
from pricing_core.common.errors import within
from pricing_core.common.resources import InMemory, Resources
from pricing_core.common.wording import count
from pricing_core.events.tracks import ZonePayouts, ZoneRule
from pricing_core.risk.hazard.catalogue import HazardCatalogue, load_hazard_catalogue
from pricing_core.risk.hazard.times import YEAR, calendar_dates
from pricing_core.tables.columns import with_row_numbers

if TYPE_CHECKING:
    import polars as pl

# The loss tables' reader would say these things of the paying events alone.
_NOT_OF_THE_CATALOGUE = {"no_losses", "years_fewer_than_ids"}
_TABLES = WeakCache(capacity=1e8, size=lambda table: 1e5 + 100 * len(table.payouts.events))


@dataclass(frozen=True, eq=False)
class WriteDownTable:
    """A year table or an event table of the events that pay, whose losses are their write-downs."""

    payouts: ZonePayouts
    events: np.ndarray  # The numbers of those events in the catalogue, in increasing order.
    write_downs: np.ndarray  # Of each, as a fraction of face value.
    schema: YearTableRisk | EventTableRisk
    resources: InMemory  # Holds the table that `schema` names.
    key_columns: tuple[str, ...]  # Of the catalogue, whose cells in them are the table's ids.
    own_warnings: tuple[Notice, ...]

    def warnings(self, of_table: Iterable[Notice]) -> list[Notice]:
        """All the warnings, given those that came from reading `schema`."""
        kept = [each for each in of_table if each.code not in _NOT_OF_THE_CATALOGUE]
        return [*self.own_warnings, *kept]


def load_write_downs(
    risk: HazardCatalogueRisk, zones: ZoneRule, resources: Resources
) -> tuple[HazardCatalogue, WriteDownTable]:
    """The catalogue and its write-downs, found once. Pointers are into the pricing request."""
    with within("/risk"):
        catalogue = load_hazard_catalogue(risk, resources)
    zones_table = resources.table(zones.table_id) if zones.table_id else None
    inputs = [catalogue] if zones_table is None else [catalogue, zones_table]
    digest = hashlib.sha256(risk.model_dump_json().encode() + zones.digest).hexdigest()

    def build() -> WriteDownTable:
        payouts = zones.payouts(catalogue.tracks, resources)
        firsts = np.flatnonzero(np.diff(payouts.events, prepend=-1))
        events = payouts.events[firsts]
        write_downs = np.minimum(np.add.reduceat(payouts.amounts, firsts), 1.0)
        table_id = f"write-downs {digest}"
        tables = InMemory({table_id: _frame(risk, catalogue, events, write_downs)})
        few = _few_events(risk, catalogue, events) if payouts.greatest_amount else ()
        warnings = *catalogue.warnings, *payouts.warnings, *few
        return WriteDownTable(
            payouts,
            events,
            write_downs,
            _schema(risk, table_id),
            tables,
            catalogue.key_columns,
            warnings,
        )

    return catalogue, _TABLES.get(inputs, digest, build)


def _schema(risk: HazardCatalogueRisk, table_id: str) -> YearTableRisk | EventTableRisk:
    if risk.years:
        return YearTableRisk.model_construct(
            type="year_table", table_id=table_id, years=risk.years, combine_rows=False
        )
    return EventTableRisk.model_construct(
        type="event_table",
        table_id=table_id,
        monthly_weights=risk.monthly_weights,
        combine_rows=False,
    )


def _frame(
    risk: HazardCatalogueRisk,
    catalogue: HazardCatalogue,
    events: np.ndarray,
    write_downs: np.ndarray,
) -> "pl.DataFrame":
    """The table's rows, each of which keeps the number of its event's first row."""
    import polars as pl

    if not len(events):  # A table needs a row.
        events = np.zeros(1, int)
        write_downs = np.zeros(1)
    cells = {"EventId": catalogue.names(events), "Loss": write_downs}
    if catalogue.rates is not None:
        cells["Rate"] = catalogue.rates[events]
    elif catalogue.years is not None:
        cells["Year"] = catalogue.years[events]
        if risk.use_dates and catalogue.resolution < YEAR:
            _, cells["Month"], cells["Day"] = calendar_dates(catalogue.starts[events])
    return with_row_numbers(pl.DataFrame(cells), catalogue.first_rows[events])


def _few_events(
    risk: HazardCatalogueRisk, catalogue: HazardCatalogue, events: np.ndarray
) -> Iterator[Notice]:
    if len(events) >= FEW_HITS:
        return
    found = f"Only {len(events)}" if len(events) else "None"
    detail = (
        f"{found} of the catalogue's {count(len(catalogue.starts), 'event')} would have paid, so "
        "the risk figures are rough, and another record could give quite different ones. "
    )
    if risk.years:
        detail += "A price's `catalogue.annual_expected_loss_interval` shows how different. "
    yield Notice(code="few_paying_events", detail=detail + "Use a longer catalogue if you can.")
