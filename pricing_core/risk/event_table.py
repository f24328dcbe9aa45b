"""An event loss table: a compound Poisson model whose severity picks a row by its rate."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from models.frequency import Poisson
from models.loss_tables import EventTableRisk
from pricing_core._numerics.beta import BETA_BATCH, fill_betas
from pricing_core._numerics.block import SECONDARY, Block, position
from pricing_core._numerics.jit import kernel, leaf, signed
from pricing_core._numerics.vectors import stack
from pricing_core.common.errors import InputError
from pricing_core.engines.monte_carlo.interfaces import Setting
from pricing_core.events.event_set import Events
from pricing_core.risk.compound import Compound, CompoundSource, draw_compound
from pricing_core.risk.intensity import intensity_of
from pricing_core.risk.laws.families import DiscreteLaw, Law
from pricing_core.risk.laws.severity import WangLaw
from pricing_core.risk.loss_tables.event_table import EventTable, load_event_table
from pricing_core.risk.sampling.tabulation import Laws


class _Uncertain(NamedTuple):
    rows: Compound  # Its losses are row numbers.
    exposures: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray
    floor: float


class _Waiting(NamedTuple):
    """Events whose shares of their exposures are still to be drawn."""

    events: np.ndarray
    positions: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray


class EventTableSource(CompoundSource):
    """With secondary uncertainty it draws row numbers first, and then each row's loss."""

    def __init__(self, risk: EventTableRisk, setting: Setting) -> None:
        table = self._table = load_event_table(risk, setting.resources)
        rate, self._uncertain, law = _summary(table)
        if self._uncertain and setting.kappa:
            raise InputError(
                "",
                "A distortion needs one severity law, which a table with secondary uncertainty "
                "lacks. Leave `distortion` out and use `spread_models`, or use the mean losses.",
            )
        super().__init__(
            intensity_of(Poisson(type="poisson", rate=rate), setting.timeline),
            Laws((table, setting.kappa), [WangLaw(law, setting.kappa) if setting.kappa else law]),
            0.0 if self._uncertain else setting.needs.event_floor,
            0.0,
            setting,
        )
        self._floor = float(setting.needs.event_floor)
        self.event_nanoseconds = 30.0 if self._uncertain else 15.0
        self.warnings = table.warnings

    def sampler(self) -> partial:
        rows, table = super().sampler(), self._table
        if not self._uncertain:
            return rows
        laws = table.exposures, table.alphas, table.betas
        return partial(_draw, _Uncertain(rows.args[0], *laws, self._floor))

    def conditional_sampler(self) -> partial | None:
        return None if self._uncertain else super().conditional_sampler()


@lru_cache(maxsize=2)
def _summary(table: EventTable) -> tuple[float, bool, Law]:
    """The total rate, whether any loss is uncertain, and the law of the row number or the loss."""
    uncertain = bool(table.alphas.any())
    values = np.arange(float(len(table.rates))) if uncertain else table.means
    return float(table.rates.sum()), uncertain, DiscreteLaw(values, table.rates)


@kernel
def _draw(model: _Uncertain, block: Block, leads: np.ndarray, weights: np.ndarray) -> Events:
    """Replace each row number by a loss. Rows that cannot reach the floor need no draw."""
    rows, exposures, alphas, betas, floor = model
    events = draw_compound(rows, block, leads, weights)
    offsets, losses, count = events.offsets, events.losses, signed(0)
    waiting = _Waiting(
        np.empty(BETA_BATCH, np.uint64),
        np.zeros(BETA_BATCH, np.uint64),
        np.ones(BETA_BATCH),
        np.ones(BETA_BATCH),
    )
    for group in range(block.groups):
        for lane in range(block.size):
            own = offsets[group * block.size + lane]
            where = position(block.first_group + group, lane, 0)
            for event in range(np.uint64(own[0]), np.uint64(own[-1])):
                row, at = np.uint64(signed(losses[event] + 0.5)), np.uint64(count)
                losses[event] = exposures[row]
                waiting.events[at], waiting.positions[at] = event, where
                waiting.alphas[at], waiting.betas[at] = alphas[row], betas[row]
                count += (alphas[row] > 0) & (exposures[row] >= floor)
                where += np.uint64(1)
                if count == BETA_BATCH:
                    _scale(block, waiting, count, losses)
                    count = signed(0)
    _scale(block, waiting, count, losses)
    return events


@leaf
def _scale(block: Block, waiting: _Waiting, count: int, losses: np.ndarray) -> None:
    """Multiply each waiting event's exposure by its share."""
    events, positions, alphas, betas = waiting
    shares = stack(np.float64, BETA_BATCH)
    fill_betas(block.seed, block.run + SECONDARY, positions, (alphas, betas), count, shares)
    for i in range(count):
        losses[events[i]] *= shares[i]
