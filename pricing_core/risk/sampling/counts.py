"""How many events fall in each cell.

Cells are joined into spans. Each span's count comes from a table, and if the span has several
cells its events are then dealt among them. So busy Poisson cells stand alone, quiet ones share one
span, and a negative binomial's spans are its risk years.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pricing_core._numerics.block import (
    COUNT,
    MAX_GROUP,
    Block,
    group_uniforms,
)
from pricing_core._numerics.jit import inline, kernel, leaf, signed
from pricing_core._numerics.philox import WORDS_PER_DRAW
from pricing_core._numerics.vectors import (
    convert,
    full,
    greatest,
    load,
    store,
    where,
)
from pricing_core.common.errors import InputError
from pricing_core.events.event_set import MAX_PATH_EVENTS
from pricing_core.risk.intensity import Intensity
from pricing_core.risk.sampling.time_steps import EDGES, deal, limits_of

_GUIDES = 512
# Paths whose counts are looked up at once.
_LANES = 32
# Dealing costs events × cells, so only up to this many events share a span by choice.
_MOST_DEALT = 8
# With fewer events than this, whether any happens matters more than how large it is.
_RARE = 0.3


class CountTables(NamedTuple):
    spans: np.ndarray  # The first cell of each span, then the number of cells.
    survival: np.ndarray  # Each span's P(N > k), for consecutive k, ending in 0.
    guides: np.ndarray  # By span and slice of the uniform: where in `survival` to start looking.
    bases: np.ndarray  # By span: the count, less its place in `survival`.
    limits: np.ndarray  # For dealing.


class Counts:
    """The counts of a frequency model, thinned to a share of its events."""

    def __init__(self, intensity: Intensity, share: float, typical_events: float | None) -> None:
        self._expected, self._dispersion = intensity.expected * share, intensity.dispersion
        self.events = float(self._expected[-1])
        cells = intensity.timeline.step_count
        typical = self.events if typical_events is None else typical_events
        if self._dispersion is not None:
            starts = intensity.timeline.year_steps[:-1]
        else:
            starts = np.arange(1 if typical < min(cells, _MOST_DEALT) else cells)
        self._spans = np.append(starts, cells)
        self.rare = len(starts) == 1 and typical < _RARE
        busiest = float(np.diff(self._expected[self._spans]).max())
        if max(self.events, _range(busiest, self._dispersion)[1] / 2) > MAX_PATH_EVENTS:
            raise InputError(
                "",
                f"A path could hold more than {MAX_PATH_EVENTS:,} events. Lower the event rate or "
                "its variance: model only the events that are large enough to matter.",
            )

    def tables(self) -> CountTables:
        means = np.diff(self._expected[self._spans]).tolist()
        leasts, survivals, guides = zip(
            *(_table(float(f"{mean:.14g}"), self._dispersion) for mean in means), strict=True
        )
        starts = np.cumsum([0, *map(len, survivals[:-1])])
        return CountTables(
            self._spans,
            np.concatenate(survivals),
            (np.array(guides) + starts[:, None]).astype(np.uint32),
            np.array(leasts) - starts,
            limits_of(self._expected, self._spans),
        )


def _range(mean: float, dispersion: float | None) -> tuple[float, float]:
    """Counts outside these have a probability under 1e-17."""
    ratio = 1 + (mean / dispersion if dispersion else 0)
    spread = 9 * math.sqrt(mean * ratio)
    return max(mean - spread, 0), mean + spread + 40 * ratio


@lru_cache(maxsize=64)
def _table(mean: float, dispersion: float | None) -> tuple[int, np.ndarray, np.ndarray]:
    least, most = map(int, _range(mean, dispersion))
    counts = np.arange(least, most + 1.0)
    if dispersion is None:
        survival = special.pdtrc(counts, mean)
    else:
        survival = special.betainc(counts + 1, dispersion, mean / (mean + dispersion))
    survival[-1] = 0.0
    tops = np.arange(1, _GUIDES + 2) / _GUIDES
    return least, survival, np.searchsorted(-survival, -tops)


@kernel
def draw_offsets(
    block: Block, tables: CountTables, stratified: np.ndarray
) -> tuple[np.ndarray, int]:
    """The offsets of an `EventSet`, and the room that they span.

    Unless `stratified` is empty, they decide the count of the only span.
    """
    spans, size, edges, taken = tables.spans, block.group_size, tables.spans[-1] + 1, signed(0)
    uniforms, counts = np.empty(MAX_GROUP), np.empty(MAX_GROUP, np.int32)
    flat = np.empty(block.groups * size * edges + EDGES, np.int32)
    # By lane and edge: the path's events up to that edge.
    tally = np.zeros((size, edges + EDGES), np.int32)
    for group in range(block.groups):
        for span in range(len(spans) - 1):
            if len(stratified):
                for lane in range(size):
                    uniforms[lane] = stratified[np.uint64(group * size + lane)]
            else:
                group_uniforms(block, COUNT, group, span, uniforms)
            _look_up(tables, span, size, uniforms, counts)
            first, end = np.uint64(spans[span]), np.uint64(spans[span + 1])
            if end - first > 1:
                deal(block, group, spans, span, tables.limits, counts, tally)
            else:
                for lane in range(size):
                    tally[lane, end] = tally[lane, first] + counts[lane]
        taken = _lay_out(tally, taken, counts, flat[group * size * edges :])
    return flat[:-EDGES].reshape(-1, edges), taken


@leaf
def _lay_out(tally: np.ndarray, taken: int, starts: np.ndarray, flat: np.ndarray) -> int:
    """Turn a group's tally into offsets from `taken` on, and return where they end."""
    size, edges = len(tally), tally.shape[1] - EDGES
    for lane in range(size):
        starts[lane] = taken
        taken += (tally[lane, np.uint64(edges - 1)] + WORDS_PER_DRAW - 1) & -WORDS_PER_DRAW
    # Going backwards, what is written past a path's last edge is overwritten by the next path.
    for edge in range((edges - 1) & -EDGES, -1, -EDGES):
        for lane in range(size):
            own = load(tally, lane * tally.shape[1] + edge, EDGES)
            store(flat, lane * edges + edge, own + starts[lane])
    return taken


@inline
def _look_up(
    tables: CountTables, span: int, size: int, uniforms: np.ndarray, counts: np.ndarray
) -> None:
    """The count that is exceeded with each probability.

    All lanes go through the table together, from the least of their counts to the greatest.
    """
    for spare in range(size, (size + _LANES - 1) & -_LANES):
        uniforms[spare] = uniforms[0]
    for first in range(0, size, _LANES):
        u = load(uniforms, first, _LANES)
        at = np.uint64(tables.guides[span, np.uint32(np.int32(greatest(u) * _GUIDES))])
        found, least = full(float(signed(at) + tables.bases[span]), _LANES), -greatest(0.0 - u)
        while least < tables.survival[at]:
            found = where(u < tables.survival[at], found + 1, found)
            at += np.uint64(1)
        store(counts, first, convert(found, np.int32))
