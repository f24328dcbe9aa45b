"""The sizes of a path's events, largest first.

Of n uniform numbers, the least (the largest loss) is 1 − (1 − v)^(1/n) for a uniform v, it is
equally likely to be any of them, and the rest are uniform above it. Drawing them so is exact, and
puts the path's largest event under the control of one number, v. It also lets the others use
coarse uniforms, since the far tail belongs to the largest.
"""

import numpy as np

from pricing_core.jit import inline, kernel, routine, signed
from pricing_core.monte_carlo.block import LARGEST, SIZE, SLOT, Block, position, spread_uniforms
from pricing_core.monte_carlo.sources.counts import PADDING
from pricing_core.sampling import elementary
from pricing_core.sampling.philox import uniform_four
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles

# Paths are worked on until they hold this many events, which then stay in the first-level cache.
_BATCH = 768
# Writing past the end of a path, into space that the next will overwrite, spares most branches.
_OVERRUN = 4


@kernel
def fill_sizes(
    block: Block,
    offsets: np.ndarray,
    leads: np.ndarray,
    table: QuantileTable,
    laws: np.ndarray | None,
    share: float,
    spare: int,
    losses: np.ndarray,
) -> np.ndarray:
    """Draw each event from the largest `share` of its law: `laws[event]`, or the only one.

    `leads` are the paths' v; if it is empty, they are drawn here. The last `spare` events of each
    path are left for the caller. Returns each path's least uniform.
    """
    size, last = block.size, offsets.shape[1] - 1
    room = _BATCH + PADDING * _OVERRUN
    for path in range(len(offsets)):
        room = max(room, _BATCH + PADDING * (_OVERRUN + 1) + offsets[path, last] - offsets[path, 0])
    positions, floors = np.empty(room // PADDING, np.uint64), np.empty(room // PADDING)
    uniforms = np.empty(room)
    counts, slots, leasts = np.empty(size, np.int32), np.empty(size), np.empty(len(offsets))
    for group in range(block.groups):
        own, least = offsets[group * size : (group + 1) * size], leasts[group * size :]
        for lane in range(size):
            counts[lane] = max(own[lane, last] - own[lane, 0] - spare, 0)
        if len(leads):
            _least(leads[group * size :], counts, share, least)
        else:
            spread_uniforms(block, LARGEST, group, 0, slots)
            _least(slots, counts, share, least)
        spread_uniforms(block, SLOT, group, 0, slots)

        first = 0
        while first < size:
            start, stop, draws = own[first, 0], first, signed(0)
            while stop < size and draws * PADDING < _BATCH:
                base = position(block.first_group + group, stop, 0)
                draws = _address(
                    base, own[stop, last] - own[stop, 0], least[stop], draws, positions, floors
                )
                stop += 1
            _spread_above(block, positions[:draws], floors, share, uniforms)
            for lane in range(first, stop):
                _plant(own[lane, 0] - start, counts[lane], least[lane], slots[lane], uniforms)
            end = start + draws * PADDING
            if laws is None:
                fill_quantiles(table, None, uniforms[: end - start], losses[start:end])
            else:
                fill_quantiles(table, laws[start:end], uniforms[: end - start], losses[start:end])
            first = stop
    return leasts


@routine
def _least(leads: np.ndarray, counts: np.ndarray, share: float, least: np.ndarray) -> None:
    """The least of each path's uniforms, which range from 0 to `share`."""
    for lane in range(len(counts)):
        least[lane] = elementary.log1p(-leads[lane]) / max(counts[lane], np.int32(1))
    for lane in range(len(counts)):
        drawn = -share * elementary.expm1(least[lane])
        least[lane] = drawn if counts[lane] else share


@inline
def _address(
    base: np.uint64, count: int, floor: float, draws: int, positions: np.ndarray, floors: np.ndarray
) -> int:
    """Queue the generator's draws for one path, and return the new length of the queue."""
    needed, done = np.uint64(count + PADDING - 1) >> np.uint64(2), np.uint64(0)
    while True:
        for k in range(_OVERRUN):
            at = np.uint64(draws) + done + np.uint64(k)
            positions[at], floors[at] = base + done + np.uint64(k), floor
        done += np.uint64(_OVERRUN)
        if done >= needed:
            return draws + signed(needed)


@routine
def _spread_above(
    block: Block, positions: np.ndarray, floors: np.ndarray, share: float, uniforms: np.ndarray
) -> None:
    """Four uniforms for each queued draw, between its floor and `share`."""
    seed, stream = block.seed, block.run + SIZE
    for i in range(len(positions)):
        a, b, c, d = uniform_four(seed, stream, positions[i])
        floor, width = floors[i], share - floors[i]
        uniforms[4 * i], uniforms[4 * i + 1] = floor + width * a, floor + width * b
        uniforms[4 * i + 2], uniforms[4 * i + 3] = floor + width * c, floor + width * d


@inline
def _plant(start: int, count: int, least: float, slot: float, uniforms: np.ndarray) -> None:
    """Put the least uniform in a random place, in such a way that one more event only adds."""
    first = np.uint64(start)
    place = first + np.uint64(signed(slot * count))
    # A path with no events points at the next one's first, which is then put back as it was.
    displaced = uniforms[place]
    uniforms[first] = displaced
    uniforms[place] = least if count else displaced
