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
from pricing_core.jit import inline, kernel, routine, signed
from pricing_core.monte_carlo.block import (
    COUNT,
    MAX_GROUP,
    PLACE,
    Block,
    position,
    scratch,
    spread_uniforms,
)
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.sampling.philox import uniform_four
from pricing_core.terms.intensity import Intensity

# Each path's events start at a multiple of this, the numbers in one draw of the generator.
PADDING = 4

_GUIDES = 512
# Dealing costs events × cells, so only up to this many events share a span by choice.
_MOST_DEALT = 8
# With fewer events than this, whether any happens matters more than how large it is.
_RARE = 0.3


class CountTables(NamedTuple):
    spans: np.ndarray  # The first cell of each span, then the number of cells.
    survival: np.ndarray  # Each span's P(N > k), for consecutive k, ending in 0.
    guides: np.ndarray  # By span and slice of the uniform: where in `survival` to start looking.
    bases: np.ndarray  # By span: the count, less its place in `survival`.
    expected: np.ndarray  # The mean count by each edge.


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
            self._expected,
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


def draw_offsets(block: Block, tables: CountTables, leads: np.ndarray) -> tuple[np.ndarray, int]:
    """The offsets of `Events`, and the room that they span.

    Unless `leads` is empty, they decide the count of the only span.
    """
    offsets = scratch("offsets", block.paths, len(tables.expected), dtype=np.int32)
    return offsets, _fill_offsets(block, tables, leads, offsets)


@kernel
def _fill_offsets(block: Block, tables: CountTables, leads: np.ndarray, offsets: np.ndarray) -> int:
    spans, size, taken = tables.spans, block.size, 0
    uniforms, points = np.empty(size), np.empty(PADDING * MAX_GROUP)
    counts = np.empty(size, np.int64)
    # By edge and lane, so that work on it vectorises: the path's events up to that edge.
    tally = np.zeros((offsets.shape[1], size), np.int64)
    for group in range(block.groups):
        for span in range(len(spans) - 1):
            if len(leads):
                _look_up(tables, span, leads[group * size :], counts)
            else:
                spread_uniforms(block, COUNT, group, span, uniforms)
                _look_up(tables, span, uniforms, counts)
            first, end = spans[span], spans[span + 1]
            for lane in range(size):
                tally[end, lane] = tally[first, lane] + counts[lane]
            if end - first > 1:
                _deal(block, tables, group, span, counts, points, tally)
        own = offsets[group * size :]
        for lane in range(size):
            counts[lane] = taken
            taken += (tally[-1, lane] + PADDING - 1) & -PADDING
        for edge in range(len(tally)):
            for lane in range(size):
                own[lane, edge] = counts[lane] + tally[edge, lane]
    return taken


@inline
def _look_up(tables: CountTables, span: int, uniforms: np.ndarray, counts: np.ndarray) -> None:
    """The count that is exceeded with each probability."""
    survival, guides, base = tables.survival, tables.guides[span], tables.bases[span]
    for lane in range(len(counts)):
        u = uniforms[lane]
        at = np.uint64(guides[np.uint32(np.int32(u * _GUIDES))])
        at += np.uint64(survival[at] > u)
        while survival[at] > u:
            at += np.uint64(1)
        counts[lane] = signed(at) + base


@routine
def _deal(
    block: Block,
    tables: CountTables,
    group: int,
    span: int,
    counts: np.ndarray,
    points: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Tally the span's inner edges: each event falls at a uniform point of its mean count."""
    expected, first, end = tables.expected, tables.spans[span], tables.spans[span + 1]
    scale = 1 / max(expected[end] - expected[first], 1e-300)
    # Spans take separate streams, above those that any other use can have.
    seed, stream = block.seed, block.run + PLACE + (np.uint64(span) << np.uint64(48))
    size, number, most = block.size, block.first_group + group, 1
    a, b, c, d = points[0:], points[MAX_GROUP:], points[2 * MAX_GROUP :], points[3 * MAX_GROUP :]
    for edge in range(first + 1, end):
        for lane in range(size):
            tally[np.uint64(edge), lane] = tally[np.uint64(first), lane]
    for lane in range(size):
        most = max(most, counts[lane])
    for draw in range((most + PADDING - 1) // PADDING):
        for lane in range(size):
            four = uniform_four(seed, stream, position(number, lane, draw))
            # A point beyond the path's count is put past the span's end.
            left = counts[lane] - draw * PADDING
            points[lane] = four[0] + 2.0 * (left < 1)
            points[lane + MAX_GROUP] = four[1] + 2.0 * (left < 2)
            points[lane + 2 * MAX_GROUP] = four[2] + 2.0 * (left < 3)
            points[lane + 3 * MAX_GROUP] = four[3] + 2.0 * (left < 4)
        for edge in range(first + 1, end):
            share, row = (expected[edge] - expected[first]) * scale, tally[edge]
            for lane in range(size):
                found = (
                    (a[lane] < share) + (b[lane] < share) + (c[lane] < share) + (d[lane] < share)
                )
                row[lane] += found
