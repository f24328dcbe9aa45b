"""The `multi_peril` risk model: the events of several tables and models, in order of time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from models.hazard import HazardCatalogueRisk
from models.loss_tables import EventTableRisk, YearTableRisk
from models.risk import MultiPerilRisk
from pricing_core._numerics.block import FIRST_FREE_PURPOSE, Block, path_uniforms
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.risk.loss_tables.added_tables import labelled
from pricing_core.risk.loss_tables.event_catalogue import PerilTable, join_perils
from pricing_core.risk.loss_tables.event_table import load_event_table
from pricing_core.risk.loss_tables.limits import year_table_limits
from pricing_core.risk.loss_tables.year_table import YearTable, load_catalogue
from pricing_core.risk.model import (
    DrawEvents,
    EventSampler,
    RiskModel,
    SamplerContext,
    SkippableEvents,
)
from pricing_core.risk.registry import resolve_risk
from pricing_core.risk.sampling.joint_events import JointEventSampler
from pricing_core.risk.sampling.merging import merge_events
from pricing_core.risk.year_table import YearTableSampler

# Each independent sampler's seed is this much further on: 2⁶⁴ over the golden ratio.
_SEED_STEP = 0x9E3779B97F4A7C15


class MergingSampler(EventSampler):
    """Draws each catalogue and each model on random numbers of its own, and merges their events.

    A path's stratified uniform v gives the least of the samplers' own, 1 − (1 − v)^(1/n). That goes
    to a random one of the n, and the others are uniform above it.
    """

    stratified_on = "worst_peril"

    def __init__(self, schema: MultiPerilRisk, context: SamplerContext) -> None:
        super().__init__(schema, context)
        # Other perils add to a year's total, so only a floor for single events holds for each.
        floor = context.skippable.event_floor
        typical = context.typical_events
        own = replace(
            context,
            skippable=SkippableEvents(event_floor=floor, year_floor=floor),
            columns=context.columns | Columns.ORDER | Columns.PERILS,
            typical_events=typical and typical / len(schema.perils),
        )
        self._sources = [
            source for numbers in schema.catalogues() for source in _samplers(schema, numbers, own)
        ]
        samplers = [sampler for _, sampler in self._sources]
        self.mean_events = sum(sampler.mean_events for sampler in samplers)
        self.event_nanoseconds = 30 + max(sampler.event_nanoseconds for sampler in samplers)
        self.idle = all(sampler.idle for sampler in samplers)
        self.thinned = any(sampler.thinned for sampler in samplers)
        self.warnings = [warning for sampler in samplers for warning in sampler.warnings]

    def prepare(self, forced: bool = False) -> DrawEvents:
        sources = [(peril, sampler.prepare()) for peril, sampler in self._sources]
        columns = Columns.TIMES | (self.context.columns & Columns.EVENT_IDS)

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            least = -np.expm1(np.log1p(-stratified) / len(sources))
            worst = (len(sources) * path_uniforms(block, FIRST_FREE_PURPOSE, 0)).astype(int)
            sets = []
            for index, (peril, draw_own) in enumerate(sources):
                above = least + (1 - least) * path_uniforms(block, FIRST_FREE_PURPOSE, 1 + index)
                uniforms = np.where(worst == index, least, above).clip(max=1 - 2.0**-53)
                seed = (int(block.seed) + (1 + index) * _SEED_STEP) % 2**64
                own = block.without_lattice()._replace(seed=np.uint64(seed))
                events = draw_own(own, uniforms, weights).with_columns(columns, own)
                if len(events.perils) < len(events.losses):
                    events = events._replace(perils=np.full(len(events.losses), peril, np.int16))
                sets.append(events)
            return merge_events(sets)

        return draw


def _build_sampler(schema: MultiPerilRisk, context: SamplerContext) -> EventSampler:
    """One catalogue of years is drawn as any year table is, and all else is merged."""
    table = _only_catalogue(schema, context.resources)
    return YearTableSampler(schema, context, table) if table else MergingSampler(schema, context)


class MultiPerilModel(RiskModel):
    sampler = _build_sampler
    may_list_years = True

    def __init__(self, schema: MultiPerilRisk) -> None:
        super().__init__(schema)
        self._models = []
        for number, peril in enumerate(schema.perils):
            try:
                self._models.append(resolve_risk(peril.risk))
            except InputError as error:
                raise InputError(f"/risk/perils/{number}{error.pointer}", error.detail) from None
        self.distortable = all(model.distortable for model in self._models)

    @cached_property
    def traits(self) -> EventTraits:
        names = tuple(peril.name for peril in self.schema.perils)
        return EventTraits(self.schema.type, perils=names)

    @property
    def event_tables(self) -> list[EventTableRisk | HazardCatalogueRisk]:
        return [table for model in self._models for table in model.event_tables]

    @property
    def tail_index(self) -> float:
        return min(model.tail_index for model in self._models)

    def year_table(self, resources: Resources) -> YearTable | None:
        return _only_catalogue(self.schema, resources)

    def find_limits(self, resources: Resources) -> EventLimits | None:
        found = []
        for numbers in self.schema.catalogues():
            if _is_of_years(self.schema, numbers):
                found.append(year_table_limits(load_catalogue(self.schema, numbers, resources)))
                continue
            for number in numbers:
                with within(f"/perils/{number}/risk"):
                    found.append(self._models[number].find_limits(resources))
        # Only a table without losses has no limits.
        known = [limits for limits in found if limits]
        return EventLimits.of_several(known) if known else None


def _is_of_years(schema: MultiPerilRisk, numbers: Sequence[int]) -> bool:
    return isinstance(schema.perils[numbers[0]].risk, YearTableRisk)


def _only_catalogue(schema: MultiPerilRisk, resources: Resources) -> YearTable | None:
    """The table of all the perils' events, if they are year tables of one catalogue."""
    numbers, *others = schema.catalogues()
    if others or not _is_of_years(schema, numbers):
        return None
    return load_catalogue(schema, numbers, resources)


def _samplers(
    schema: MultiPerilRisk, numbers: Sequence[int], context: SamplerContext
) -> Iterator[tuple[int, EventSampler]]:
    """Independent samplers for the perils of one catalogue, or for a model's one peril.

    Each comes with the number of its first peril.
    """
    if _is_of_years(schema, numbers):
        table = load_catalogue(schema, numbers, context.resources)
        yield numbers[0], YearTableSampler(schema, context, table)
    elif len(numbers) > 1 and (joint := _joint_sampler(schema, numbers, context)):
        yield numbers[0], joint
    else:
        for number in numbers:
            peril = schema.perils[number]
            with within(f"/perils/{number}/risk"):
                sampler = type(resolve_risk(peril.risk)).sampler(peril.risk, context)
            sampler.warnings = labelled(f"Peril {peril.name!r}", sampler.warnings)
            yield number, sampler


def _joint_sampler(
    schema: MultiPerilRisk, numbers: Sequence[int], context: SamplerContext
) -> JointEventSampler | None:
    """The sampler of one catalogue's event tables, unless they have no event in common."""
    risks = [cast(EventTableRisk, schema.perils[number].risk) for number in numbers]
    members = []
    for number, risk in zip(numbers, risks, strict=True):
        with within(f"/perils/{number}/risk"):
            table = load_event_table(risk, context.resources, with_ids=True)
        members.append(PerilTable(number, risk.table_id, table, f"/perils/{number}/risk/table_id"))
    catalogue = join_perils(tuple(members))
    if catalogue is None:
        return None
    for number, risk in zip(numbers, risks, strict=True):
        if not np.allclose(month_shares(risk), month_shares(risks[0]), rtol=0, atol=1e-9):
            raise InputError(
                f"/perils/{number}/risk/monthly_weights",
                "This peril shares events with an earlier one, so they have one season. Give both "
                "the same `monthly_weights`, or each a `catalogue` of its own.",
            )
    if context.kappa:
        raise InputError(
            "",
            "A distortion needs one severity law, which perils that share their events lack. Leave "
            "`distortion` out and use `spread_models`.",
        )
    sampler = JointEventSampler(risks[0], context, catalogue)
    sampler.warnings = [
        warning
        for number, _, table, _ in members
        for warning in labelled(f"Peril {schema.perils[number].name!r}", table.warnings)
    ]
    return sampler


def month_shares(risk: EventTableRisk) -> np.ndarray:
    """The share of an event table's yearly events that falls in each month."""
    weights = risk.monthly_weights or [1.0] * 12
    return np.divide(weights, math.fsum(weights))
