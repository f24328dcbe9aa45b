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
from pricing_core.jit import kernel, routine, signed
from pricing_core.monte_carlo.block import COUNT, PLACE, Block, position, scratch, spread_uniforms
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.sampling.philox import uniform_four
from pricing_core.terms.intensity import Intensity

# Each path's events start at a multiple of this, the numbers in one draw of the generator.
PADDING = 4

_GUIDES = 256
_CELL_GUIDES = 1024
# With fewer events than this, whether any happens matters more than how large it is.
_RARE = 0.3


class CountTables(NamedTuple):
    spans: np.ndarray  # The first cell of each span, then the number of cells.
    survival: np.ndarray  # Each span's P(N > k), for consecutive k, ending in 0.
    guides: np.ndarray  # By span and slice of the uniform: where in `survival` to start looking.
    bases: np.ndarray  # By span: the count, less its place in `survival`.
    expected: np.ndarray  # The mean count by each edge.
    cell_guides: np.ndarray  # By equal slice of the whole mean count: the first cell that it meets.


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
            starts = np.arange(1 if typical < 0.5 * cells else cells)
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
        slices = np.arange(_CELL_GUIDES + 1) * (self.events / _CELL_GUIDES)
        return CountTables(
            self._spans,
            np.concatenate(survivals),
            (np.array(guides) + starts[:, None]).astype(np.uint32),
            np.array(leasts) - starts,
            self._expected,
            np.searchsorted(self._expected[1:-1], slices, side="left"),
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
    spans, survival, guides, bases, _, _ = tables
    size, taken = block.size, 0
    uniforms, counts = np.empty(size), np.empty(size, np.int64)
    for group in range(block.groups):
        own = offsets[group * size : (group + 1) * size]
        own.reshape(-1)[:] = 0
        for span in range(len(bases)):
            if len(leads):
                for lane in range(size):
                    uniforms[lane] = leads[group * size + lane]
            else:
                spread_uniforms(block, COUNT, group, span, uniforms)
            for lane in range(size):
                u = uniforms[lane]
                at = np.uint64(guides[span, np.uint32(u * _GUIDES)])
                at += np.uint64(survival[at] > u)
                while survival[at] > u:
                    at += np.uint64(1)
                counts[lane] = signed(at) + bases[span]
            if spans[span + 1] - spans[span] > 1:
                _deal(block, tables, group, span, counts, own)
            else:
                for lane in range(size):
                    own[lane, spans[span] + 1] = counts[lane]
        for lane in range(size):
            for edge in range(own.shape[1]):
                taken += own[lane, edge]
                own[lane, edge] = taken
            taken = (taken + PADDING - 1) & -PADDING
    return taken


@routine
def _deal(
    block: Block, tables: CountTables, group: int, span: int, counts: np.ndarray, own: np.ndarray
) -> None:
    """Deal each path's events among the span's cells, in proportion to their mean counts."""
    expected, cell_guides = tables.expected, tables.cell_guides
    first, last = tables.spans[span], tables.spans[span + 1] - 1
    low, width = expected[first], expected[last + 1] - expected[first]
    scale = _CELL_GUIDES / max(expected[-1], 1e-300)
    # Spans take separate streams, above those that any other use can have.
    seed, stream = block.seed, block.run + PLACE + (np.uint64(span) << np.uint64(48))
    size, number = block.size, block.first_group + group
    uniforms, most = np.empty(size * PADDING), 0
    for count in counts:
        most = max(most, count)
    for draw in range((most + PADDING - 1) // PADDING):
        for lane in range(size):
            a, b, c, d = uniform_four(seed, stream, position(number, lane, draw))
            uniforms[4 * lane], uniforms[4 * lane + 1] = low + width * a, low + width * b
            uniforms[4 * lane + 2], uniforms[4 * lane + 3] = low + width * c, low + width * d
        for lane in range(size):
            left = counts[lane] - draw * PADDING
            if draw and left <= 0:
                continue
            for k in range(PADDING):
                point = uniforms[np.uint64(PADDING * lane + k)]
                edge = np.uint64(max(cell_guides[np.uint32(point * scale)], first) + 1)
                while expected[edge] <= point and edge <= last:
                    edge += np.uint64(1)
                own[np.uint64(lane), edge] += k < left
