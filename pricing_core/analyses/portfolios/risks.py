"""A portfolio's request, resolved into risks that each have their holdings and their events."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from models.loss_tables import EventTableRisk, YearTableRisk
from models.portfolio import Holding, PortfolioRequest, PortfolioRisk
from models.risk import MultiPerilRisk
from pricing_core.analyses.portfolios import horizon
from pricing_core.analyses.portfolios.event_catalogues import EventTables, Member
from pricing_core.analyses.portfolios.holdings import HeldBond, RiskYears
from pricing_core.analyses.portfolios.parts import (
    EventNeeds,
    ModelPart,
    PerilSchema,
    RiskPart,
    YearDraws,
)
from pricing_core.analyses.portfolios.year_catalogues import YearCatalogue, YearTablesPart
from pricing_core.common.errors import InputError, restating, within
from pricing_core.common.resources import Resources, WithTables
from pricing_core.contract.terms import Contract
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.events.tracks import ZoneRule
from pricing_core.risk.model import RiskModel
from pricing_core.risk.registry import resolve_risk
from pricing_core.risk.sampling.merging import merge_events

if TYPE_CHECKING:
    from pricing_core.risk.hazard.write_downs import WriteDownTable

# The limit on a risk's mean number of events in a year, which keeps a block's memory in bounds.
_MOST_YEARLY_EVENTS = 100_000


@dataclass(eq=False)
class HeldRisk:
    """One of the request's risks, with the holdings that see its events."""

    name: str
    pointer: str  # Of the request's entry.
    model: RiskModel
    holdings: dict[int, HeldBond] = field(default_factory=dict)  # By their place in the request.
    parts: list[RiskPart] = field(default_factory=list)
    diffusion_times: np.ndarray = field(default_factory=lambda: np.empty(0))
    # Whether a model counts time from a bond's issue or risk start, and its bonds differ in those.
    ages_differ: bool = False
    # A hazard catalogue is a separate risk for each set of zones, whose write-downs these are.
    write_downs: "WriteDownTable | None" = None

    @property
    def perils(self) -> tuple[str, ...]:
        """The names that `by_peril` charges its losses to."""
        return self.model.traits.perils or (self.name,)

    @property
    def on_risk(self) -> dict[int, HeldBond]:
        """Those of its holdings that can lose anything in the year."""
        return {number: bond for number, bond in self.holdings.items() if bond.on_risk}

    @property
    def mean_events(self) -> float:
        return sum(part.mean_events for part in self.parts)

    def prepare(self) -> Callable[[YearDraws], RiskYears]:
        """The function that draws its events in some simulated years."""
        draws_of_parts = [part.prepare() for part in self.parts]

        def draw(draws: YearDraws) -> RiskYears:
            sets = [draw_part(draws) for draw_part in draws_of_parts]
            return self.years(merge_events(sets) if sets[1:] else sets[0])

        return draw

    def years(self, events: EventSet) -> RiskYears:
        return RiskYears.from_events(events, self.diffusion_times)


@dataclass(frozen=True)
class Book:
    """The resolved request."""

    risks: list[HeldRisk]
    bonds: list[HeldBond]  # By holding.
    amounts: np.ndarray  # Likewise, as is the next.
    spreads: list[float | None]
    # For each catalogue's label, in the order of first use: its tables, and whether it was stated.
    catalogues: dict[str, "CatalogueUse"]

    @cached_property
    def at_risk(self) -> np.ndarray:
        """By holding: whether it can lose anything in the year."""
        return np.array([bond.on_risk for bond in self.bonds])

    @property
    def only_catalogue(self) -> YearCatalogue | None:
        """The catalogue of years that has all the events of all the holdings, if there is one."""
        parts = [part for risk in self.risks if risk.holdings for part in risk.parts]
        found = {part.catalogue if isinstance(part, YearTablesPart) else None for part in parts}
        return found.pop() if len(found) == 1 else None


@dataclass
class CatalogueUse:
    """The perils that carry one label, by risk."""

    table_type: str
    perils: dict[HeldRisk, list[PerilSchema]] = field(default_factory=lambda: defaultdict(list))
    stated: bool = False  # Whether the request gives the label anywhere.
    table_ids: set[str] = field(default_factory=set)  # As the request gives them.


def resolve_book(request: PortfolioRequest, resources: Resources) -> Book:
    """Check a request as a whole, read its tables, and settle how its events are to be drawn."""
    day = horizon.first_day(request)
    year = horizon.year_from(day)
    named = {}
    for index, entry in enumerate(request.risks):
        pointer = f"/risks/{index}"
        with within(pointer):
            named[entry.name] = HeldRisk(entry.name, pointer, resolve_risk(entry.risk))

    bonds = []
    spreads = []
    by_zones: dict[str, dict[ZoneRule, HeldRisk]] = defaultdict(dict)
    for index, holding in enumerate(request.holdings):
        risk = named[holding.risk]
        with _blaming(risk, f"/holdings/{index}"):
            valuation = horizon.valuation_on(day, holding)
            contract = Contract.from_request(holding.bond, valuation, risk.model.traits)
            if zones := contract.trigger.zones:
                if zones not in by_zones[risk.name]:
                    by_zones[risk.name][zones] = _read_by(zones, risk, resources)
                risk = by_zones[risk.name][zones]
        bonds.append(HeldBond(contract, risk.model.traits, year.horizon))
        risk.holdings[index] = bonds[-1]
        spreads.append(_spread(holding, contract))

    risks = []
    catalogues: dict[str, CatalogueUse] = {}
    models: dict[HeldRisk, list[PerilSchema]] = defaultdict(list)
    for entry in request.risks:
        for risk in by_zones[entry.name].values() or [named[entry.name]]:
            risks.append(risk)
            _sort_perils(entry, risk, catalogues, models)
    derived = [risk.write_downs.resources.tables for risk in risks if risk.write_downs]
    resources = WithTables(resources, dict(item for each in derived for item in each.items()))

    thinned = getattr(request.engine, "variance_reduction", "auto") != "none"
    counts = {risk: len(models[risk]) for risk in risks}
    for use in catalogues.values():
        for risk, perils in use.perils.items():
            # Event tables give a part for each season, so there may be as many as perils.
            counts[risk] += 1 if use.table_type == "year_table" else len(perils)
    needs = {risk: _needs(risk, thinned, count > 1) for risk, count in counts.items()}
    for label, use in catalogues.items():
        _add_table_parts(label, use, needs, year, resources)
    for risk, perils in models.items():
        _add_model_parts(risk, perils, needs[risk], year, day, resources)
        if risk.mean_events > _MOST_YEARLY_EVENTS:
            raise InputError(
                f"{risk.pointer}/risk",
                f"This risk has about {risk.mean_events:,.0f} events a year, and a portfolio takes "
                f"{_MOST_YEARLY_EVENTS:,}. Model only the events that are large enough to matter.",
            )
    amounts = np.array([holding.amount for holding in request.holdings], float)
    return Book(risks, bonds, amounts, spreads, catalogues)


def _perils(entry: PortfolioRisk, pointer: str) -> Iterator[tuple[PerilSchema, str | None, str]]:
    """Each of a risk's perils, with the label of its catalogue, if stated, and where that is."""
    label = entry.catalogue, f"{pointer}/catalogue"
    if not isinstance(entry.risk, MultiPerilRisk):
        yield PerilSchema(0, entry.risk, f"{pointer}/risk"), *label
        return
    for number, peril in enumerate(entry.risk.perils):
        here = f"{pointer}/risk/perils/{number}"
        own = (peril.catalogue, f"{here}/catalogue") if peril.catalogue else label
        yield PerilSchema(number, peril.risk, f"{here}/risk"), *own


def _sort_perils(
    entry: PortfolioRisk,
    risk: HeldRisk,
    catalogues: dict[str, CatalogueUse],
    models: dict[HeldRisk, list[PerilSchema]],
) -> None:
    """Add each of a risk's perils to its catalogue if it is a table, and otherwise to `models`."""
    if risk.model.traits.tracks and not risk.write_downs:
        return  # No holding reads this hazard catalogue.
    has_table = False
    for stated, label, pointer in _perils(entry, risk.pointer):
        peril = stated._replace(risk=risk.write_downs.schema) if risk.write_downs else stated
        if not isinstance(peril.risk, EventTableRisk | YearTableRisk):
            models[risk].append(peril)
            continue
        has_table = True
        use = catalogues.setdefault(label or stated.risk.table_id, CatalogueUse(peril.risk.type))
        use.table_ids.add(stated.risk.table_id)
        if use.table_type != peril.risk.type:
            raise InputError(
                pointer,
                "A year table and an event table cannot be drawn together. Give this one a "
                "`catalogue` of its own.",
            )
        use.perils[risk].append(peril)
        use.stated |= label is not None
    if entry.catalogue and not has_table:
        raise InputError(
            f"{risk.pointer}/catalogue",
            "Only tables share a catalogue, and a model is independent of every other risk. Leave "
            "this out. For bonds that see the same modelled events, name one risk in them all.",
        )


def _blaming(risk: HeldRisk, holding: str) -> restating:
    """Restates an error in a pricing request as one in this risk, or the holding at a pointer."""

    def restate(error: InputError) -> InputError:
        owner = risk.pointer if error.pointer.startswith("/risk") else holding
        return InputError(owner + error.pointer, error.detail)

    return restating(restate)


def _read_by(zones: ZoneRule, risk: HeldRisk, resources: Resources) -> HeldRisk:
    """The risk whose losses are what these zones write off for the events of a hazard catalogue."""
    model = risk.model.read_by(zones)
    found = model.write_downs(resources)
    assert found is not None
    return HeldRisk(risk.name, risk.pointer, model, write_downs=found[1])


def _spread(holding: Holding, contract: Contract) -> float | None:
    """The yearly spread that a holding earns, if it is known. A wiped-out bond earns none."""
    if contract.wiped_out:
        return 0.0
    if holding.spread is None and contract.coupon and contract.coupon.floating:
        return contract.coupon.rate
    return holding.spread


def _needs(risk: HeldRisk, thinned: bool, merged: bool) -> EventNeeds:
    """What a risk's holdings need of each of its parts, of which it has several if `merged`."""
    bonds = risk.on_risk.values()
    event_floor = min((bond.event_floor * thinned for bond in bonds), default=0.0)
    # Other parts add to a year's total, so only a floor for single events holds for each.
    year_floor = 0.0 if merged else min((bond.year_floor for bond in bonds), default=0.0)
    return EventNeeds(event_floor, year_floor, merged or any(bond.needs_times for bond in bonds))


def _add_table_parts(
    label: str,
    use: CatalogueUse,
    needs: dict[HeldRisk, EventNeeds],
    year: Timeline,
    resources: Resources,
) -> None:
    """Read one catalogue's tables, check that they agree, and give each risk its parts."""
    # A table's id differs from upload to upload, and must not decide the random numbers.
    first = min((risk.name, perils[0].number) for risk, perils in use.perils.items())
    name = "catalogue", label if use.stated else first
    if use.table_type == "year_table":
        catalogue = YearCatalogue(label, name, year)
        for risk, perils in use.perils.items():
            risk.parts.append(YearTablesPart(catalogue, perils, needs[risk], resources))
        catalogue.check()
        return
    _check_hazard_ids(use)
    members: list[Member] = [(perils, needs[risk]) for risk, perils in use.perils.items()]
    tables = EventTables(label, name, members, year, resources)
    for member, risk in enumerate(use.perils):
        risk.parts += tables.parts(member)


def _check_hazard_ids(use: CatalogueUse) -> None:
    """Refuse hazard catalogues with rates whose events could not be matched with the others'."""
    keys: dict[str, tuple[str, ...]] = {}
    for risk in use.perils:
        if risk.write_downs is None:
            continue
        own = risk.write_downs.key_columns
        has_others = len(use.table_ids) > 1
        if keys.setdefault(risk.model.schema.table_id, own) != own or (has_others and not own):
            raise InputError(
                f"{risk.pointer}/risk/event_columns",
                "Events with rates are matched across a catalogue by their ids. Give this risk the "
                "`event_columns` with the same ids as the others', or a `catalogue` of its own.",
            )


def _add_model_parts(
    risk: HeldRisk,
    perils: Sequence[PerilSchema],
    needs: EventNeeds,
    year: Timeline,
    day: date | None,
    resources: Resources,
) -> None:
    for peril in perils:
        model = resolve_risk(peril.risk)
        timeline = _model_timeline(risk, model, year, day)
        if model.traits.diffusion and risk.on_risk:
            cuts = np.concatenate([bond.boundaries for bond in risk.on_risk.values()])
            timeline = timeline.with_cuts(cuts)
            risk.diffusion_times = timeline.boundaries
        name = "model", risk.name, peril.number
        risk.parts.append(ModelPart(name, model, peril, timeline, needs, resources))


def _model_timeline(risk: HeldRisk, model: RiskModel, year: Timeline, day: date | None) -> Timeline:
    """The portfolio's year, on the holdings' calendar if the model needs one and they share it."""
    bonds = list(risk.on_risk.values())
    starts_late = any(bond.contract.calendar.start > 0 for bond in bonds)
    if not (bonds and (model.counts_from_issue or (model.has_memory and starts_late))):
        return year
    calendars = [horizon.with_dates(bond.contract.calendar, day) for bond in bonds]
    starts_differ = len({each.start for each in calendars}) > 1
    issues_differ = len({each.issue for each in calendars}) > 1
    if starts_differ or (model.counts_from_issue and issues_differ):
        risk.ages_differ = True
        return year
    end = max(float(bond.boundaries[-1]) for bond in bonds)
    calendar = calendars[0]._replace(end=end if end < year.horizon - SAME_TIME else np.inf)
    return Timeline.covering(calendar, [year.horizon])
