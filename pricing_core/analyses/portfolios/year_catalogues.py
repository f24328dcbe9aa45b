"""Catalogues of simulated years, in which every table is read at the same year and sample."""

import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from pricing_core._numerics.block import (
    COUNT,
    MAIN,
    SIZE,
    TIME_STEP,
    Block,
    keyed_uniforms,
    path_uniforms,
)
from pricing_core.analyses.portfolios.parts import (
    EventNeeds,
    PerilSchema,
    RiskPart,
    TableEvents,
    YearDraws,
    own_seed,
)
from pricing_core.common.resources import Resources, require_table
from pricing_core.engines.monte_carlo.triggers.loss_list import MOST_BLOCK_PATHS
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits, SizeRange
from pricing_core.events.timeline import Timeline
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.event_rows import group_by, places_within, scrambled
from pricing_core.risk.loss_tables.unweighted_years import (
    UnweightedYears,
    load_unweighted,
)
from pricing_core.risk.loss_tables.year_catalogue import (
    TABLE_SPAN,
    common_years,
    renumber,
    table_ranks,
)
from pricing_core.risk.loss_tables.year_rows import TableYears
from pricing_core.risk.sampling import year_layout as placing
from pricing_core.risk.year_table import year_layout
from pricing_core.tables.columns import as_texts, cells_of, row_indices

if TYPE_CHECKING:
    import polars as pl

# `lay_out_years` is given every time that it needs, so it draws nothing from its block.
_NO_DRAWS = Block.of_pairs(0, MAIN, 0, 1, 1, False)
_EVENTS_AT_ONCE = 1 << 20


class YearCatalogue:
    """The years that some tables share. A table year's number is its period × samples + sample."""

    years: TableYears
    has_dates = False  # Whether any of its tables has.

    def __init__(self, label: str, name: Hashable, timeline: Timeline) -> None:
        self.label = label
        self.name = name
        self._tables: dict[TableYears, str] = {}
        self._places: dict[tuple[TableYears, int], np.ndarray] = {}
        self.untimed = year_layout(timeline, Columns.NONE, 0.0, True)
        self.timed = year_layout(timeline, Columns.ORDER, 0.0, True)

    def add(self, years: TableYears, pointer: str) -> None:
        """Count one more table among its own. `pointer` is that of the table's id."""
        self._tables.setdefault(years, pointer)

    def check(self) -> None:
        """Find the `years` of all the tables added, and refuse a table that disagrees."""
        tables = list(self._tables)
        self.years = common_years(tables, list(self._tables.values())) if tables[1:] else tables[0]

    @property
    def count(self) -> int:
        """The number of table years, with or without loss."""
        return self.years.periods.count * self.years.sample_count

    def probabilities(self, table_years: np.ndarray) -> np.ndarray:
        samples = self.years.sample_count
        return self.years.periods.weights[table_years // samples] / samples

    def drawn_years(self, draws: YearDraws) -> np.ndarray:
        """A table year for each simulated year. A period without rows has one past the last."""

        def draw() -> np.ndarray:
            block = draws.block(self.name)
            periods = self._cumulative.searchsorted(path_uniforms(block, SIZE, 0), "right")
            samples = path_uniforms(block, COUNT, 0) * self.years.sample_count
            return periods * self.years.sample_count + samples.astype(int)

        return draws.shared(self.name, draw)

    @cached_property
    def _cumulative(self) -> np.ndarray:
        return np.cumsum(self.years.periods.weights)

    def places_in(self, reading: UnweightedYears, table_year: int) -> np.ndarray:
        """Where some of the catalogue's tables hold a table year: in one place, or in none."""
        key = reading.table.years, table_year
        if key not in self._places:
            numbers = renumber(reading.table.table_years, reading.table.years, self.years)
            self._places[key] = np.flatnonzero(numbers == table_year)
        return self._places[key]

    def year_and_sample(self, table_year: int) -> tuple[int, int | None]:
        """What the tables call this table year's period and sample."""
        period, sample = divmod(table_year, self.years.sample_count)
        ids = self.years.sample_ids
        return int(self.years.period_ids[period]), None if ids is None else int(ids[sample])


class _OwnTable(NamedTuple):
    """The years and events of a catalogue that can matter to one risk."""

    table_years: np.ndarray  # Their numbers in the catalogue, in increasing order.
    order: np.ndarray  # The place of each of those among the years of `offsets`.
    offsets: np.ndarray  # Year i has the events from offsets[i] up to offsets[i + 1].
    losses: np.ndarray
    perils: np.ndarray
    days: np.ndarray  # As in a `YearTable`. Empty unless times are needed.
    keys: np.ndarray  # Empty unless times are drawn.


class YearTablesPart(RiskPart):
    """Those of a risk's perils that are year tables of one catalogue."""

    def __init__(
        self,
        catalogue: YearCatalogue,
        perils: Sequence[PerilSchema],
        needs: EventNeeds,
        resources: Resources,
    ) -> None:
        self.catalogue = catalogue
        self._risks = [peril.risk for peril in perils]
        self._pointers = [peril.pointer for peril in perils]
        self._perils = np.array([peril.number for peril in perils], np.int16)
        self._table_ids = tuple(table_ranks(self._risks))
        self._needs = needs
        self._resources = resources
        reading = load_unweighted(self._risks, self._pointers, resources)
        # The cache decides how many readings stay in memory.
        self._kept_reading = weakref.ref(reading)
        table = reading.table
        catalogue.add(table.years, f"{self._pointers[0]}/table_id")
        catalogue.has_dates |= table.days is not None
        warnings: list[Notice] = list(table.warnings)
        self._multipliers = reading.multipliers(self._risks, self._pointers, resources, warnings)
        self.warnings = warnings
        self.limits = _scaled(reading.limits, self._multipliers)
        self.mean_events = len(table.losses) / (table.period_count * table.sample_count)
        self.seconds = 2e-4 + 3e-9 * len(table.losses)
        self.draws_times = needs.timed and not table.all_dated

    def prepare(self) -> Callable[[YearDraws], EventSet]:
        table = self._own_table()
        # One more entry, which matches no year, saves a test for the end of the list.
        table_years = np.append(table.table_years, -1)
        order = np.append(table.order, placing.NO_LOSS)

        def draw(draws: YearDraws) -> EventSet:
            drawn = self.catalogue.drawn_years(draws)
            ranks = table.table_years.searchsorted(drawn)
            picks = np.where(table_years[ranks] == drawn, order[ranks], placing.NO_LOSS)
            numbers = draws.first + np.arange(draws.count)
            return self._events(table, picks, numbers, draws.seed, draws.run)

        return draw

    def visit(
        self, visits: int, seed: int, run: np.uint64
    ) -> Iterator[tuple[np.ndarray, EventSet]]:
        """The events of each table year that can matter, so many times over, a block at a time.

        Each block comes with the numbers of its years: table year × `visits` + the visit.
        """
        table = self._own_table()
        count = visits * len(table.table_years)
        mean_events = len(table.losses) / max(len(table.table_years), 1)
        size = min(int(_EVENTS_AT_ONCE / (1 + mean_events)) + 1, MOST_BLOCK_PATHS)
        for first in range(0, count, size):
            ranks, visit = np.divmod(np.arange(first, min(first + size, count)), visits)
            numbers = table.table_years[ranks] * visits + visit
            yield numbers, self._events(table, table.order[ranks], numbers, seed, run)

    def _own_table(self) -> _OwnTable:
        reading = self._reading()
        floors = self._needs.event_floor, self._needs.year_floor
        within_reach = reading.years_within_reach(self._multipliers, *floors)
        years, offsets, places, losses = reading.weigh(within_reach, self._multipliers, *floors)
        table = reading.table
        assert table.perils is not None
        table_years = renumber(table.table_years[years], table.years, self.catalogue.years)
        order = np.argsort(table_years)
        days = np.empty(0)
        keys = np.empty(0, np.uint64)
        if self._needs.timed:
            days = np.full(len(places), -1.0) if table.days is None else table.days.take(places)
        if self.draws_times:
            keys = self._time_keys(reading).take(places)
        perils = self._perils.take(table.perils.take(places))
        return _OwnTable(table_years[order], order, offsets, losses, perils, days, keys)

    def _time_keys(self, reading: UnweightedYears) -> np.ndarray:
        """A random-looking number for each event, which other tables give the same event too.

        It comes from the event's id, or else from its row. An id that recurs in a year is another
        occurrence, and gets another number. Risks that share the reading share the work.
        """
        if reading.time_keys is None:
            origins = _origins(reading)
            keys = scrambled(origins)
            ranks, rows = np.divmod(origins, TABLE_SPAN)
            for rank, (frame, column) in enumerate(self._id_columns):
                if column is not None:
                    own = np.flatnonzero(ranks == rank)
                    ids = as_texts(cells_of(frame, column).gather(row_indices(frame, rows[own])))
                    keys[own] = np.where(ids.is_null().to_numpy(), keys[own], ids.hash().to_numpy())
            years = np.repeat(np.arange(len(reading.largest)), np.diff(reading.table.offsets))
            reading.time_keys = keys + places_within(group_by(years, keys)).astype(np.uint64)
        return reading.time_keys

    def _events(
        self, table: _OwnTable, picks: np.ndarray, numbers: np.ndarray, seed: int, run: np.uint64
    ) -> EventSet:
        """The events of the picked years of `table`. `numbers` decide any times that are drawn."""
        placement = self.catalogue.timed if self._needs.timed else self.catalogue.untimed
        places = np.arange(float(len(table.losses)))
        events = placing.TableEvents(table.offsets, places, table.days)
        if self.draws_times:
            # Each pick becomes a year of its own, in which every event has a date or a drawn time.
            counts = np.append(np.diff(table.offsets), 0)[picks]
            starts = np.append(0, np.cumsum(counts))
            rows = np.repeat(table.offsets[picks] - starts[:-1], counts) + np.arange(starts[-1])
            own = np.uint64(own_seed(seed, self.catalogue.name))
            shares = keyed_uniforms(own, run + TIME_STEP, numbers.repeat(counts), table.keys[rows])
            days = np.where(table.days[rows] > 0, table.days[rows], -shares)
            events = placing.TableEvents(starts, places[rows], days)
            picks = np.arange(len(picks))
            placement = placement._replace(in_order=False)
        elif not len(table.losses):
            events = events._replace(starts=np.zeros(2, np.int64))
        offsets, found, times = placing.lay_out_years(_NO_DRAWS, picks[:, None], events, placement)
        rows = found.astype(int)
        return EventSet(offsets, table.losses.take(rows), times, perils=table.perils.take(rows))

    def table_events(self, draws: YearDraws, year: int) -> TableEvents | None:
        return self.events_of(int(self.catalogue.drawn_years(draws)[year]))

    def events_of(self, table_year: int) -> TableEvents | None:
        """Its events in one table year of the catalogue, if it has any."""
        reading = self._reading()
        years = self.catalogue.places_in(reading, table_year)
        weighted = reading.weigh(years, self._multipliers, self._needs.event_floor, 0.0)
        if not len(weighted.losses):
            return None

        def identify(origin: int) -> tuple[str | None, int]:
            rank, row = divmod(origin, TABLE_SPAN)
            frame, column = self._id_columns[rank]
            [index] = row_indices(frame, np.array([row])).tolist()
            cell = None if column is None else cells_of(frame, column)[index]
            text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
            return None if cell is None else text, row

        year, sample = self.catalogue.year_and_sample(table_year)
        origins = _origins(reading)[weighted.places]
        label = self.catalogue.label
        return TableEvents(label, year, sample, weighted.losses, self._table_ids, origins, identify)

    @cached_property
    def _id_columns(self) -> "list[tuple[pl.DataFrame, str | None]]":
        """Each of its tables by rank, with its column of event ids if it has one."""
        found = []
        for table_id in self._table_ids:
            risk = next(each for each in self._risks if table_id in table_ranks([each]))
            frame = require_table(self._resources, table_id, f"{self._pointers[0]}/table_id")
            used = risk.loss_column, risk.year_column, risk.date_column
            found.append((frame, layout.event_column(frame, risk.event_column, used)))
        return found

    def _reading(self) -> UnweightedYears:
        return self._kept_reading() or load_unweighted(self._risks, self._pointers, self._resources)


def _origins(reading: UnweightedYears) -> np.ndarray:
    assert reading.table.event_ids is not None
    return reading.table.event_ids


def _scaled(limits: EventLimits | None, multipliers: np.ndarray) -> EventLimits | None:
    """The limits of a table's events, once its rows have these multipliers."""
    least, most = float(multipliers.min()), float(multipliers.max())
    if limits is None:
        return None
    low = [least * size for size in limits.losses[:2]]
    high = [most * size for size in limits.losses[2:]]
    sizes = SizeRange(*low, *high)
    return replace(limits, sizes=(sizes,), most_in_year=most * limits.most_in_year)
