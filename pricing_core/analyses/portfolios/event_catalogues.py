"""Catalogues of events with rates, in which every table that lists an event sees it happen."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from models.loss_tables import EventTableRisk
from pricing_core.analyses.portfolios.parts import (
    EventNeeds,
    PerilSchema,
    RiskPart,
    TableEvents,
    YearDraws,
)
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import Timeline
from pricing_core.risk.loss_tables.event_catalogue import EventCatalogue, PerilTable, join_tables
from pricing_core.risk.loss_tables.event_rows import group_by, places_within, scrambled
from pricing_core.risk.loss_tables.event_table import load_event_table
from pricing_core.risk.loss_tables.limits import event_table_limits
from pricing_core.risk.loss_tables.year_catalogue import TABLE_SPAN
from pricing_core.risk.model import WITHIN_ROUNDING, DrawEvents, SamplerContext
from pricing_core.risk.multi_peril import month_shares
from pricing_core.risk.sampling.joint_events import JointEventSampler, draw_occurrences

# The limit on the events of one catalogue, summed over the different tables that the risks read.
_MOST_EVENTS = 5_000_000

# One risk's perils in the catalogue, and what its holdings need.
Member = tuple[Sequence[PerilSchema], EventNeeds]


class _Season:
    """Those of a catalogue's events that have the same monthly weights, and can matter."""

    def __init__(
        self, label: str, name: Hashable, events: np.ndarray, sampler: JointEventSampler
    ) -> None:
        self.label = label
        self.name = name
        self.events = events  # Their places in the catalogue.
        self.sampler = sampler
        self._draw: DrawEvents | None = None

    def draw(self, draws: YearDraws) -> EventSet:
        """Which of its events happen, and when."""
        draw = self._draw = self._draw or self.sampler.prepare_events()
        return draws.shared(self.name, lambda: draws.events(self.name, draw))


class EventTablesPart(RiskPart):
    """What the events of one season cost one risk.

    `chosen` are the risk's occurrences in the catalogue, with their `perils` and the `keys` of
    their damage ratios. The season's event i has those from `starts[i]` up to the next.
    """

    def __init__(
        self,
        season: _Season,
        catalogue: EventCatalogue,
        starts: np.ndarray,
        chosen: np.ndarray,
        perils: np.ndarray,
        keys: np.ndarray,
    ) -> None:
        self._season = season
        self._catalogue = catalogue
        self._starts = starts.astype(np.int32)
        self._chosen = chosen
        self._perils = perils
        self._keys = keys
        self.mean_events = float(catalogue.rates[season.events] @ (1 + np.diff(starts)))

    def prepare(self) -> Callable[[YearDraws], EventSet]:
        return self._drawing(with_ids=False)

    def table_events(self, draws: YearDraws, year: int) -> TableEvents | None:
        events = self._drawing(with_ids=True)(draws)
        own = slice(*events.offsets[year])
        catalogue = self._catalogue

        def identify(place: int) -> tuple[str | None, int]:
            labels = catalogue.labels
            return None if labels is None else labels[place], int(catalogue.event_ids[place])

        label = self._season.label
        places = events.event_ids[own]
        return TableEvents(label, None, None, events.losses[own], label, places, identify)

    def _drawing(self, with_ids: bool) -> Callable[[YearDraws], EventSet]:
        """The function that draws its events. Their ids are their occurrences in the catalogue."""
        whole = self._catalogue
        chosen = self._chosen
        own = EventCatalogue(
            whole.rates[self._season.events],
            self._starts,
            self._perils,
            chosen,
            whole.exposures[chosen],
            whole.alphas[chosen],
            whole.betas[chosen],
        )

        def draw(draws: YearDraws) -> EventSet:
            block = draws.block(self._season.name)
            return draw_occurrences(block, self._season.draw(draws), own, with_ids, self._keys)

        return draw


class EventTables:
    """The event tables of one catalogue, joined. Refuses tables that disagree.

    `members` has each risk's perils in the catalogue, and what its holdings need.
    """

    def __init__(
        self,
        label: str,
        name: Hashable,
        members: Sequence[Member],
        timeline: Timeline,
        resources: Resources,
    ) -> None:
        self._members = members
        self._tables: dict[str, PerilTable] = {}
        risks: list[EventTableRisk] = []
        floors: list[float] = []
        for perils, needs in members:
            for peril in perils:
                if peril.risk.model_dump_json() not in self._tables:
                    self._read(peril, resources)
                    risks.append(peril.risk)
                    floors.append(np.inf)
                number = self._table(peril).number
                floors[number] = min(floors[number], needs.event_floor)
        self._seasons: list[_Season] = []
        self._catalogue = catalogue = join_tables(list(self._tables.values()))
        if catalogue is None:
            return
        matters = catalogue.exposures >= np.array(floors)[catalogue.perils] * WITHIN_ROUNDING
        self._event_of = np.repeat(np.arange(len(catalogue.rates)), np.diff(catalogue.starts))
        self._season_of = self._find_seasons(catalogue, risks)
        self._by_table = np.argsort(catalogue.perils, kind="stable")
        self._table_starts = catalogue.perils[self._by_table].searchsorted(range(len(risks) + 1))
        ranks = {table_id: rank for rank, table_id in enumerate({r.table_id: 0 for r in risks})}
        self._ranks = np.array([ranks[risk.table_id] for risk in risks])
        context = SamplerContext(timeline, resources, columns=Columns.ORDER)
        for first in np.unique(self._season_of[self._event_of[matters]]).tolist():
            events = np.unique(self._event_of[matters & (self._season_of[self._event_of] == first)])
            only = replace(
                catalogue, rates=catalogue.rates[events], starts=np.arange(len(events) + 1)
            )
            with within(list(self._tables.values())[first].pointer.removesuffix("/table_id")):
                sampler = JointEventSampler(risks[first], context, only)
            self._seasons.append(_Season(label, ("season", name, first), events, sampler))

    def _table(self, peril: PerilSchema) -> PerilTable:
        return self._tables[peril.risk.model_dump_json()]

    def _read(self, peril: PerilSchema, resources: Resources) -> None:
        """Add the table of a peril that is like none before it."""
        with within(peril.pointer):
            table = load_event_table(peril.risk, resources, with_ids=True)
        pointer = f"{peril.pointer}/table_id"
        member = PerilTable(len(self._tables), peril.risk.table_id, table, pointer)
        self._tables[peril.risk.model_dump_json()] = member
        if sum(len(each.table.rates) for each in self._tables.values()) > _MOST_EVENTS:
            raise InputError(
                pointer,
                f"With this table, the risks on its catalogue have more than {_MOST_EVENTS:,} "
                "events in all. Leave out events that are too small to matter, with `where`.",
            )

    def _find_seasons(self, catalogue: EventCatalogue, risks: list[EventTableRisk]) -> np.ndarray:
        """For each event, the number of the first table that has its monthly weights."""
        firsts: dict[bytes, int] = {}
        by_table = [
            firsts.setdefault(month_shares(risk).round(9).tobytes(), number)
            for number, risk in enumerate(risks)
        ]
        by_occurrence = np.array(by_table)[catalogue.perils]
        seasons = np.minimum.reduceat(by_occurrence, catalogue.starts[:-1])
        differs = by_occurrence != seasons[self._event_of]
        if differs.any():
            table = list(self._tables.values())[catalogue.perils[differs.argmax()]]
            raise InputError(
                table.pointer.removesuffix("table_id") + "monthly_weights",
                "This table shares events with another of its catalogue, so they have one season. "
                "Give both the same `monthly_weights`, or each a `catalogue` of its own.",
            )
        return seasons

    def parts(self, member: int) -> Iterator[RiskPart]:
        """The parts of one member's risk: one for each season, or one that has no events."""
        perils, needs = self._members[member]
        tables = [self._table(peril).table for peril in perils]
        parts = list(self._parts_by_season(perils, needs)) or [_NoEvents()]
        parts[0].warnings = [warning for table in tables for warning in table.warnings]
        limits = [found for table in tables if (found := event_table_limits(table))]
        parts[0].limits = EventLimits.of_several(limits) if limits else None
        yield from parts

    def _parts_by_season(
        self, perils: Sequence[PerilSchema], needs: EventNeeds
    ) -> Iterator[RiskPart]:
        catalogue = self._catalogue
        if catalogue is None:
            return
        numbers = [self._table(peril).number for peril in perils]
        own = [self._by_table[slice(*self._table_starts[k : k + 2])] for k in numbers]
        chosen = np.concatenate(own)
        peril_of = np.repeat([peril.number for peril in perils], list(map(len, own)))
        # Simultaneous occurrences follow the risk's tables, and then their rows.
        table_ids = [peril.risk.table_id for peril in perils]
        ranks = np.repeat(list(map(table_ids.index, table_ids)), list(map(len, own)))
        rows = catalogue.event_ids[chosen]
        events = self._event_of[chosen]
        order = np.lexsort((rows, ranks, events))
        order = order[catalogue.exposures[chosen[order]] >= needs.event_floor * WITHIN_ROUNDING]
        keys = scrambled(self._ranks[catalogue.perils[chosen]] * TABLE_SPAN + rows)
        if len(perils) > 1:  # A row that two of its perils read is two occurrences, as in a price.
            keys += places_within(group_by(keys)).astype(np.uint64)
        for season in self._seasons:
            kept = order[self._season_of[events[order]] == self._season_of[season.events[0]]]
            if kept.size:
                starts = events[kept].searchsorted(np.append(season.events, len(catalogue.rates)))
                own_perils = peril_of[kept].astype(np.int16)
                yield EventTablesPart(
                    season, catalogue, starts, chosen[kept], own_perils, keys[kept]
                )


class _NoEvents(RiskPart):
    """Tables that have no event that could matter."""

    mean_events = 0.0

    def prepare(self) -> Callable[[YearDraws], EventSet]:
        return lambda draws: EventSet(np.zeros((draws.count, 2), np.int32), np.empty(0))
