"""The sizes of a path's events, largest first.

Of n uniform numbers, the least (the largest loss) is 1 − (1 − v)^(1/n) for a uniform v, it is
equally likely to be any of them, and the rest are uniform above it. Drawing them so is exact, and
puts the path's largest event under the control of one number, v. It also lets the others use
coarse uniforms, since the far tail belongs to the largest.
"""

import numpy as np

from pricing_core.jit import kernel, routine, signed
from pricing_core.monte_carlo.block import LARGEST, SIZE, SLOT, Block, position, spread_uniforms
from pricing_core.monte_carlo.sources.counts import PADDING
from pricing_core.sampling import elementary
from pricing_core.sampling.philox import uniform_four
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles

# Paths are worked on until they hold this many events, which then stay in the first-level cache.
_BATCH = 1536
# Draws of the generator are made this many at a time, since a loop's last few would run one by one.
_VECTOR = 8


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
    longest = 0
    for path in range(len(offsets)):
        longest = max(longest, offsets[path, last] - offsets[path, 0])
    room = (_BATCH + longest) // PADDING + 2 * _VECTOR
    positions, floors, uniforms = (
        np.zeros(room, np.uint64),
        np.zeros(room),
        np.empty(PADDING * room),
    )
    starts, counts = np.empty(size + 1, np.int64), np.empty(size, np.int32)
    slots, leasts = np.empty(size), np.empty(len(offsets))
    for group in range(block.groups):
        own, least, most = offsets[group * size :], leasts[group * size :], 0
        for lane in range(size):
            count = own[lane, last] - own[lane, 0]
            starts[lane], counts[lane], most = own[lane, 0], max(count - spare, 0), max(most, count)
        starts[size] = (own[size - 1, last] + PADDING - 1) & -PADDING
        if len(leads):
            _least(leads[group * size :], counts, share, least)
        else:
            spread_uniforms(block, LARGEST, group, 0, slots)
            _least(slots, counts, share, least)
        spread_uniforms(block, SLOT, group, 0, slots)

        first = signed(0)
        while first < size:
            start, stop = starts[first], first + 1
            while stop < size and starts[stop] - start < _BATCH:
                stop += 1
            number, end = block.first_group + group, starts[stop]
            _address(number, first, stop, starts, most, least, positions, floors)
            draws = ((end - start) // PADDING + _VECTOR - 1) & -_VECTOR
            _spread_above(block, positions[:draws], floors, share, uniforms)
            _plant(first, stop, starts, counts, least, slots, uniforms)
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


@routine
def _address(
    group: int,
    first: int,
    stop: int,
    starts: np.ndarray,
    most: int,
    least: np.ndarray,
    positions: np.ndarray,
    floors: np.ndarray,
) -> None:
    """Queue the generator's draws for some lanes, none of which has more than `most` events."""
    start = starts[first]
    if (most - 2 * PADDING) * (stop - first) > 2 * (starts[stop] - start):
        for lane in range(first, stop):
            for at in range(
                (starts[lane] - start) // PADDING, (starts[lane + 1] - start) // PADDING
            ):
                positions[at] = position(group, lane, at - (starts[lane] - start) // PADDING)
                floors[at] = least[lane]
        return
    # Giving every lane the most draws spares a mispredicted branch for each. Going backwards, what
    # a lane writes past its end is overwritten by the lanes that belong there.
    for draw in range((most - 1) // PADDING, -1, -1):
        for lane in range(np.uint64(first), np.uint64(stop)):
            place = np.uint64(((starts[lane] - start) >> 2) + draw)
            positions[place], floors[place] = position(group, signed(lane), draw), least[lane]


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


@routine
def _plant(
    first: int,
    stop: int,
    starts: np.ndarray,
    counts: np.ndarray,
    least: np.ndarray,
    slots: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """Put each least uniform in a random place, in such a way that one more event only adds."""
    start, aside = starts[first], len(uniforms) - 1
    for lane in range(np.uint64(first), np.uint64(stop)):
        # A path with no events works on a spare entry, which costs less than a branch.
        head = np.uint64(aside + ((starts[lane] - start - aside) & -signed(counts[lane] > 0)))
        place = head + np.uint64(np.int32(slots[lane] * counts[lane]))
        uniforms[head] = uniforms[place]
        uniforms[place] = least[lane]
