"""The `event_table` risk model: a compound Poisson model that picks each event by its rate."""

from functools import lru_cache

import numpy as np

from models.frequency import Poisson
from models.loss_tables import EventTableRisk
from pricing_core._numerics.beta import BetaBatch, multiply_by_betas
from pricing_core._numerics.block import SECONDARY, Block, position
from pricing_core._numerics.jit import kernel, signed
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.risk.compound import CompoundSampler
from pricing_core.risk.intensity import resolve_intensity
from pricing_core.risk.laws.families import DiscreteLaw, Law
from pricing_core.risk.laws.severity import WangLaw
from pricing_core.risk.loss_tables.event_table import EventTable, load_event_table
from pricing_core.risk.loss_tables.limits import event_table_limits
from pricing_core.risk.model import (
    WITHIN_ROUNDING,
    DrawEvents,
    EventSampler,
    RiskModel,
    SamplerContext,
)
from pricing_core.risk.sampling.tabulation import KeyedLaws

# So many damage ratios are drawn at once.
_BATCH = 512
# Tells `draw_losses` that each path's events take its random numbers one after another.
IN_TURN = np.empty(0, np.uint64)


class EventTableSampler(CompoundSampler):
    """Draws losses straight from the table's mean losses, where those are all that is needed.

    With secondary uncertainty, or if event ids are asked for, it draws which event happens
    instead, and then that event's loss.
    """

    def __init__(self, schema: EventTableRisk, context: SamplerContext) -> None:
        EventSampler.__init__(self, schema, context)
        table = load_event_table(schema, context.resources, Columns.EVENT_IDS in context.columns)
        rate, uncertain, self._by_event, law = _summarise(table)
        check_distortion(table, context.kappa)
        frequency = Poisson(type="poisson", rate=rate, monthly_weights=schema.monthly_weights)
        self._set_up(
            resolve_intensity(frequency, context.timeline),
            KeyedLaws(
                (table, context.kappa), [WangLaw(law, context.kappa) if context.kappa else law]
            ),
            floor=0.0 if self._by_event else context.skippable.event_floor,
            diffusion=0.0,
        )
        self._table = table
        self.can_force &= not self._by_event
        self.event_nanoseconds = 30.0 if uncertain else 15.0
        self.warnings = table.warnings

    def prepare(self, forced: bool = False) -> DrawEvents:
        draw_sizes = super().prepare(forced)
        if not self._by_event:
            return draw_sizes
        table = self._table
        floor = self.context.skippable.event_floor * WITHIN_ROUNDING

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            # Each "loss" starts as the event's place in the table's arrays.
            events = draw_sizes(block, stratified, weights)
            if table.event_ids is not None:
                events = events._replace(event_ids=table.event_ids[events.losses.astype(int)])
            laws = table.exposures, table.alphas, table.betas
            draw_losses(block, events.offsets, *laws, floor, IN_TURN, events.losses)
            return events

        return draw


class EventTableModel(RiskModel):
    sampler = EventTableSampler
    distortable = True

    @property
    def event_tables(self) -> list[EventTableRisk]:
        return [self.schema]

    def find_limits(self, resources: Resources) -> EventLimits | None:
        return event_table_limits(load_event_table(self.schema, resources))


def check_distortion(table: EventTable, kappa: float) -> None:
    """Refuse to distort a table that has secondary uncertainty."""
    if kappa and table.alphas.any():
        raise InputError(
            "",
            "A distortion needs one severity law, which a table with secondary uncertainty "
            "lacks. Leave `distortion` out and use `spread_models`, or use the mean losses.",
        )


@lru_cache(maxsize=8)
def _summarise(table: EventTable) -> tuple[float, bool, bool, Law]:
    """The total rate, whether any loss is uncertain, whether to draw events, and the law to draw.

    That is the law of an event's place in the table's arrays, or else of its loss.
    """
    if not table.rates.size:  # No event ever happens, so any law will do.
        return 0.0, False, table.event_ids is not None, DiscreteLaw(np.zeros(1), np.ones(1))
    uncertain = bool(table.alphas.any())
    by_event = uncertain or table.event_ids is not None
    values = np.arange(float(len(table.rates))) if by_event else table.means
    return float(table.rates.sum()), uncertain, by_event, DiscreteLaw(values, table.rates)


@kernel
def draw_losses(
    block: Block,
    offsets: np.ndarray,
    exposures: np.ndarray,
    alphas: np.ndarray,
    betas: np.ndarray,
    floor: float,
    draws: np.ndarray,
    losses: np.ndarray,
) -> None:
    """Replace each event's place in the table, held in `losses`, by a draw of its loss.

    The loss is the event's exposure times a Beta(alpha, beta) damage ratio. If alpha is 0 the loss
    is fixed, and `exposures` holds that mean loss itself. An event whose exposure is below `floor`
    cannot matter, so it is left at its exposure. `draws` says which of its path's random numbers
    each event uses, or is `IN_TURN`.
    """
    stream = block.run + SECONDARY
    count = signed(0)
    pending = BetaBatch(
        np.empty(_BATCH, np.uint64),
        np.zeros(_BATCH, np.uint64),
        np.ones(_BATCH),
        np.ones(_BATCH),
        np.empty(_BATCH),
    )
    for group in range(block.groups):
        for member in range(block.group_size):
            path_offsets = offsets[group * block.group_size + member]
            first = where = position(block, group, member, 0)
            for event in range(np.uint64(path_offsets[0]), np.uint64(path_offsets[-1])):
                row = np.uint64(signed(losses[event] + 0.5))
                losses[event] = exposures[row]
                # Every event is listed, but the count moves on only if it needs a ratio.
                # That is quicker than a branch that the processor cannot predict.
                at = np.uint64(count)
                pending.places[at] = event
                pending.positions[at] = first + draws[event] if len(draws) else where
                pending.alphas[at] = alphas[row]
                pending.betas[at] = betas[row]
                count += (alphas[row] > 0) & (exposures[row] >= floor)
                where += np.uint64(1)
                if count == _BATCH:
                    multiply_by_betas(block.seed, stream, pending, count, losses)
                    count = signed(0)
    multiply_by_betas(block.seed, stream, pending, count, losses)
