"""Draws a catalogue's events, each of which is an occurrence of one or more perils at once."""

import numpy as np

from models.frequency import Poisson
from models.loss_tables import EventTableRisk
from pricing_core._numerics.block import Block
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.risk.compound import CompoundSampler
from pricing_core.risk.event_table import draw_losses
from pricing_core.risk.intensity import resolve_intensity
from pricing_core.risk.laws.families import DiscreteLaw
from pricing_core.risk.loss_tables.event_catalogue import EventCatalogue
from pricing_core.risk.model import DrawEvents, EventSampler, SamplerContext
from pricing_core.risk.sampling.tabulation import KeyedLaws


class JointEventSampler(CompoundSampler):
    """Draws which events happen and when, and then the loss of each of their occurrences.

    The schema is that of any one of the catalogue's perils, and gives their season.
    """

    def __init__(
        self, schema: EventTableRisk, context: SamplerContext, catalogue: EventCatalogue
    ) -> None:
        EventSampler.__init__(self, schema, context)
        rates = catalogue.rates
        rate = float(rates.sum())
        frequency = Poisson(type="poisson", rate=rate, monthly_weights=schema.monthly_weights)
        places = KeyedLaws(catalogue, [DiscreteLaw(np.arange(float(len(rates))), rates)])
        self._set_up(resolve_intensity(frequency, context.timeline), places, 0.0, 0.0)
        self._catalogue = catalogue
        self.mean_events *= float(rates @ np.diff(catalogue.starts)) / rate
        self.can_force = False
        self.event_nanoseconds = 60.0

    def prepare(self, forced: bool = False) -> DrawEvents:
        draw_places = super().prepare()
        catalogue = self._catalogue

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            drawn = draw_places(block, stratified, weights).with_columns(Columns.TIMES, block)
            # The entries between paths hold no event, and get no occurrences.
            edges = np.zeros(len(drawn.losses) + 1, int)
            np.add.at(edges, drawn.offsets[:, 0], 1)
            np.add.at(edges, drawn.offsets[:, -1], -1)
            is_event = np.cumsum(edges[:-1]) > 0
            events = np.rint(np.where(is_event, drawn.losses, 0.0)).astype(int)
            firsts = catalogue.starts[events]
            counts = (catalogue.starts[events + 1] - firsts) * is_event
            ends = np.append(0, np.cumsum(counts))
            places = np.repeat(firsts - ends[:-1], counts) + np.arange(ends[-1])
            offsets = ends[drawn.offsets].astype(np.int32)
            losses = places.astype(float)
            laws = catalogue.exposures, catalogue.alphas, catalogue.betas
            draw_losses(block, offsets, *laws, 0.0, losses)
            found = EventSet(offsets, losses, np.repeat(drawn.times, counts))
            if Columns.EVENT_IDS in self.context.columns:
                found = found._replace(event_ids=catalogue.event_ids[places])
            return found._replace(perils=catalogue.perils[places])

        return draw
