"""Draws a catalogue's events, each of which is an occurrence of one or more perils at once."""

import numpy as np

from models.frequency import Poisson
from models.loss_tables import EventTableRisk
from pricing_core._numerics.block import Block
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.risk.compound import CompoundSampler
from pricing_core.risk.event_table import IN_TURN, draw_losses
from pricing_core.risk.intensity import resolve_intensity
from pricing_core.risk.laws.families import DiscreteLaw
from pricing_core.risk.loss_tables.event_catalogue import EventCatalogue
from pricing_core.risk.loss_tables.event_rows import scrambled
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
        draw_events = self.prepare_events()
        with_ids = Columns.EVENT_IDS in self.context.columns

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            events = draw_events(block, stratified, weights)
            return draw_occurrences(block, events, self._catalogue, with_ids)

        return draw

    def prepare_events(self) -> DrawEvents:
        """The function that draws which events happen and when, but not yet their losses.

        Each event's place in the catalogue is its `event_id`. Entries that hold no event have −1.
        """
        draw_places = super().prepare()

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            drawn = draw_places(block, stratified, weights).with_columns(Columns.TIMES, block)
            edges = np.zeros(len(drawn.losses) + 1, int)
            np.add.at(edges, drawn.offsets[:, 0], 1)
            np.add.at(edges, drawn.offsets[:, -1], -1)
            places = np.where(np.cumsum(edges[:-1]) > 0, drawn.losses, -1.0)
            return drawn._replace(event_ids=np.rint(places).astype(int))

        return draw


def draw_occurrences(
    block: Block,
    drawn: EventSet,
    catalogue: EventCatalogue,
    with_ids: bool,
    keys: np.ndarray | None = None,
) -> EventSet:
    """The occurrences of events that `prepare_events` has drawn, each with its loss.

    `keys` may give a random-looking number for each occurrence in the catalogue. Calls on the same
    events then draw the same damage ratio wherever the keys and the laws are the same.
    """
    events = drawn.event_ids
    firsts = catalogue.starts[events]
    counts = (catalogue.starts[events + 1] - firsts) * (events >= 0)
    ends = np.append(0, np.cumsum(counts))
    places = np.repeat(firsts - ends[:-1], counts) + np.arange(ends[-1])
    offsets = ends[drawn.offsets].astype(np.int32)
    times = np.repeat(drawn.times, counts)
    losses = places.astype(float)
    draws = IN_TURN if keys is None else keys[places] + scrambled(times)
    laws = catalogue.exposures, catalogue.alphas, catalogue.betas
    draw_losses(block, offsets, *laws, 0.0, draws, losses)
    found = EventSet(offsets, losses, times, perils=catalogue.perils[places])
    return found._replace(event_ids=catalogue.event_ids[places]) if with_ids else found
