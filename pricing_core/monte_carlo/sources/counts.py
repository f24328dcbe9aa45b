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

from pricing_core.errors import InputError
from pricing_core.jit import inline, leaf, routine, signed
from pricing_core.monte_carlo.block import (
    COUNT,
    MAX_GROUP,
    PLACE,
    Block,
    position,
    spread_uniforms,
)
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.sampling.philox import fill_words
from pricing_core.terms.intensity import Intensity
from pricing_core.vectors import (
    convert,
    full,
    greatest,
    load,
    lowest_bit,
    mask_bits,
    ramp,
    stack,
    store,
    weave,
    where,
)

# Each path's events start at a multiple of this, the numbers in one draw of the generator.
PADDING = 4

_GUIDES = 512
# Edges of a path that are worked on at once.
_EDGES = 16
# Paths whose counts are looked up at once.
_LANES = 32
_LAST_WORD, _WORDS = 2**31 - 1, PADDING * MAX_GROUP
# Dealing costs events × cells, so only up to this many events share a span by choice.
_MOST_DEALT = 8
# With fewer events than this, whether any happens matters more than how large it is.
_RARE = 0.3


class CountTables(NamedTuple):
    spans: np.ndarray  # The first cell of each span, then the number of cells.
    survival: np.ndarray  # Each span's P(N > k), for consecutive k, ending in 0.
    guides: np.ndarray  # By span and slice of the uniform: where in `survival` to start looking.
    bases: np.ndarray  # By span: the count, less its place in `survival`.
    # By cell: the events of its span that fall by its end are those whose word is under this.
    limits: np.ndarray


class Counts:
    """The counts of a frequency model, thinned to a share of its events."""

    def __init__(self, intensity: Intensity, share: float, typical_events: float | None) -> None:
        self._expected, self._dispersion = intensity.expected * share, intensity.dispersion
        self.events = float(self._expected[-1])
        cells = intensity.timeline.cells
        typical = self.events if typical_events is None else typical_events
        if self._dispersion is not None:
            starts = np.flatnonzero(np.diff(intensity.timeline.risk_years, prepend=-1))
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
            self._limits(),
        )

    def _limits(self) -> np.ndarray:
        """With `_EDGES` to spare."""
        bounds, lengths = self._expected[self._spans], np.diff(self._spans)
        before, whole = np.repeat(bounds[:-1], lengths), np.repeat(np.diff(bounds), lengths)
        shares = np.append(
            (self._expected[1:] - before) / np.maximum(whole, 1e-300), np.ones(_EDGES)
        )
        return np.minimum(np.rint((shares - 0.5) * 2**32), _LAST_WORD).astype(np.int32)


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


@routine
def draw_offsets(block: Block, tables: CountTables, leads: np.ndarray) -> tuple[np.ndarray, int]:
    """The offsets of `Events`, and the room that they span.

    Unless `leads` is empty, they decide the count of the only span.
    """
    spans, size, edges, taken = tables.spans, block.size, tables.spans[-1] + 1, signed(0)
    uniforms, counts = np.empty(MAX_GROUP), np.empty(MAX_GROUP, np.int32)
    flat = np.empty(block.groups * size * edges + _EDGES, np.int32)
    # By lane and edge: the path's events up to that edge.
    tally = np.zeros((size, edges + _EDGES), np.int32)
    for group in range(block.groups):
        for span in range(len(spans) - 1):
            if len(leads):
                for lane in range(size):
                    uniforms[lane] = leads[np.uint64(group * size + lane)]
            else:
                spread_uniforms(block, COUNT, group, span, uniforms)
            _look_up(tables, span, size, uniforms, counts)
            first, end = np.uint64(spans[span]), np.uint64(spans[span + 1])
            if end - first > 1:
                _deal(block, tables, group, span, counts, tally)
            else:
                for lane in range(size):
                    tally[lane, end] = tally[lane, first] + counts[lane]
        taken = _lay_out(tally, taken, counts, flat[group * size * edges :])
    return flat[:-_EDGES].reshape(-1, edges), taken


@leaf
def _lay_out(tally: np.ndarray, taken: int, starts: np.ndarray, flat: np.ndarray) -> int:
    """Turn a group's tally into offsets from `taken` on, and return where they end."""
    size, edges = len(tally), tally.shape[1] - _EDGES
    for lane in range(size):
        starts[lane] = taken
        taken += (tally[lane, np.uint64(edges - 1)] + PADDING - 1) & -PADDING
    # Going backwards, what is written past a path's last edge is overwritten by the next path.
    for edge in range((edges - 1) & -_EDGES, -1, -_EDGES):
        for lane in range(size):
            own = load(tally, lane * tally.shape[1] + edge, _EDGES)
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


@leaf
def _deal(
    block: Block, tables: CountTables, group: int, span: int, left: np.ndarray, tally: np.ndarray
) -> None:
    """Tally a span's edges after its first. `left` starts as each path's count, and is used up.

    Each event takes a word, which says where it falls. Each round deals `PADDING` events to every
    path that has some left.
    """
    lanes, positions = stack(np.int64, MAX_GROUP), stack(np.uint64, MAX_GROUP)
    words, first, end = stack(np.int32, _WORDS), tables.spans[span], tables.spans[span + 1]
    # Spans take separate streams, above those that any other use can have.
    stream, active = block.run + PLACE + (np.uint64(span) << np.uint64(48)), block.size
    for lane in range(MAX_GROUP):
        lanes[lane], positions[lane] = lane, position(block.first_group + group, lane, 0)
    fresh = True
    while active:
        fill_words(block.seed, stream, positions, active, words)
        _discard_spare_words(left, active, words)
        for cell in range(first, end, _EDGES):
            limits = load(tables.limits, cell, _EDGES)
            for i in range(active):
                at = lanes[i] * tally.shape[1] + cell + 1
                found = (
                    full(tally[i, np.uint64(first)], _EDGES) if fresh else load(tally, at, _EDGES)
                )
                for event in range(PADDING):
                    found = where(limits > words[PADDING * i + event], found + 1, found)
                store(tally, at, found)
        active, fresh = _drop_dealt(active, lanes, positions, left), False


@inline
def _discard_spare_words(left: np.ndarray, active: int, words: np.ndarray) -> None:
    """Put the words that no event has past every limit, and the others short of the last."""
    for i in range(0, active, 4):
        four, own = load(left, i, 4), load(words, PADDING * i, 16)
        eight = weave(four, four, 1)
        used = ramp(np.int32, 16) & (PADDING - 1) < weave(eight, eight, 1)
        store(
            words,
            PADDING * i,
            where(used, where(own < _LAST_WORD, own, _LAST_WORD - 1), _LAST_WORD),
        )


@inline
def _drop_dealt(active: int, lanes: np.ndarray, positions: np.ndarray, left: np.ndarray) -> int:
    """Keep the paths that need another round, and return how many."""
    kept, unfinished = 0, np.uint64(mask_bits(load(left, 0, MAX_GROUP) > PADDING))
    unfinished &= ~np.uint64(0) >> np.uint64(MAX_GROUP - active)
    while unfinished:
        i = lowest_bit(unfinished)
        lanes[kept], positions[kept] = lanes[i], positions[i] + np.uint64(1)
        left[kept] = left[i] - PADDING
        kept, unfinished = kept + 1, unfinished & (unfinished - np.uint64(1))
    return kept
