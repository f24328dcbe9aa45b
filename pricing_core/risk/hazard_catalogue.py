"""The `hazard_catalogue` risk model: storm tracks or epicentres, read by a trigger's zones.

The zones turn each event into a write-down, once. Those make an ordinary year table or event table,
which the engines then draw from.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

from models.hazard import HazardCatalogueRisk
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.limits import EventLimits
from pricing_core.events.tracks import ZoneRule
from pricing_core.risk.hazard.catalogue import HazardCatalogue
from pricing_core.risk.hazard.write_downs import WriteDownTable, load_write_downs
from pricing_core.risk.model import EventSampler, RiskModel, SamplerContext
from pricing_core.risk.registry import resolve_risk


class HazardCatalogueModel(RiskModel):
    """It has no events to draw until `read_by` has given it zones."""

    may_list_years = True

    def __init__(self, schema: HazardCatalogueRisk, zones: ZoneRule | None = None) -> None:
        super().__init__(schema)
        self._zones = zones

    @cached_property
    def _digest(self) -> bytes:
        return super()._digest + (self._zones.digest if self._zones else b"")

    @cached_property
    def traits(self) -> EventTraits:
        return EventTraits(self.schema.type, tracks=True)

    def read_by(self, zones: ZoneRule | None) -> Self:
        return self if zones == self._zones else type(self)(self.schema, zones)

    def write_downs(self, resources: Resources) -> tuple[HazardCatalogue, WriteDownTable]:
        assert self._zones is not None
        return load_write_downs(self.schema, self._zones, resources)

    def build_sampler(self, context: SamplerContext) -> EventSampler:
        _, table = self.write_downs(context.resources)
        own_context = replace(context, resources=table.resources)
        sampler = resolve_risk(table.schema).build_sampler(own_context)
        sampler.warnings = table.warnings(sampler.warnings)
        return sampler

    @property
    def event_tables(self) -> Sequence[HazardCatalogueRisk]:
        return [self.schema] if self.schema.rate_column else []

    def event_limits(self, resources: Resources) -> EventLimits | None:
        if self._limits is None:
            _, table = self.write_downs(resources)
            self._limits = resolve_risk(table.schema).event_limits(table.resources)
        return self._limits
