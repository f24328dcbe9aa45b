"""The sizes of a path's events, with the largest drawn first.

An event's size is the value that its law exceeds with the probability of a uniform number, so a
path's least uniform gives its largest loss. The least of n uniforms is 1 − (1 − v)^(1/n) for a
uniform v. It is equally likely to be any of the n, and the rest are uniform above it. Drawing them
so is exact, and lets v be the path's stratified uniform. It also lets the rest be coarse, with 32
bits each, since the far tail belongs to the largest.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import (
    LARGEST,
    SIZE,
    WHICH_LARGEST,
    Block,
    group_uniforms,
    position,
)
from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.hypercube import LANES, member_integers
from pricing_core._numerics.jit import kernel, leaf, routine, signed
from pricing_core._numerics.philox import (
    DRAWS_AT_ONCE,
    INTEGERS_PER_DRAW,
    coarse_uniforms,
    fill_integers,
)
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import QuantileScratch, fill_quantiles, quantile_scratch
from pricing_core._numerics.vectors import full, load, multiply_add, ramp, round_up, store, weave

# Paths are taken so many at a time. Their events are then drawn in batches of about so many, which
# stay in the first-level cache.
_PATHS = 256
_BATCH = 768
# The most draws that are listed for a path that needs fewer, and the room kept spare for that.
_MOST_PADDED_DRAWS = 32
_SPARE_EVENTS = INTEGERS_PER_DRAW * (_MOST_PADDED_DRAWS + DRAWS_AT_ONCE)


class _PathList(NamedTuple):
    """Some consecutive paths whose sizes are about to be drawn. Each array is by path."""

    starts: np.ndarray  # Where its events begin in the block; lastly, where the next path's would.
    counts: np.ndarray  # How many sizes to draw.
    positions: np.ndarray  # Where its random numbers begin in the generator's stream.
    place_uniforms: np.ndarray  # A uniform number that picks which event is its largest.


class _DrawBuffers(NamedTuple):
    """Working space for a batch of events. One draw of the generator serves four events."""

    positions: np.ndarray  # By draw: where it is in the generator's stream.
    least_uniforms: np.ndarray  # By draw: the least uniform of its path.
    integers: np.ndarray  # By event: its 32 random bits.
    uniforms: np.ndarray  # By event: the chance of a larger size.


@kernel
def draw_sizes(
    block: Block,
    offsets: np.ndarray,
    room: int,
    stratified: np.ndarray,
    table: QuantileTable,
    laws: np.ndarray,
    share: float,
    skipped: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw an `EventSet`'s `losses`, of length `room`, from the top `share` of their laws.

    An event's law is number `laws[event]` in the table, or the first if `laws` is empty. A path's
    uniform in `stratified` decides its largest size; if that is empty, one is drawn. The last
    `skipped` events of each path are left for the caller. Also returns each path's least uniform,
    which is the chance of a size above its largest, or `share` if none was drawn.
    """
    losses = np.empty(room)
    size = block.group_size
    least_uniforms = np.empty(len(offsets))
    buffers = _draw_buffers(2 * _BATCH)
    scratch = quantile_scratch()
    paths = _PathList(
        np.empty(_PATHS + 1, np.int64),
        np.empty(_PATHS, np.int32),
        np.empty(_PATHS, np.uint64),
        np.empty(_PATHS),
    )
    groups = _PATHS // size
    for group in range(0, block.groups, groups):
        least = least_uniforms[group * size : (group + groups) * size]
        longest = _list_paths(block, group, offsets, skipped, stratified, paths, least)
        if _BATCH + longest + _SPARE_EVENTS > len(buffers.uniforms):
            buffers = _draw_buffers(2 * (_BATCH + longest))
        _to_least_uniforms(paths.counts, share, least)
        _fill_sizes(block, paths, least, table, laws, share, buffers, scratch, losses)
    return losses, least_uniforms


@routine
def _draw_buffers(events: int) -> _DrawBuffers:
    """Allocate working space for drawing this many events at once."""
    draws = events // INTEGERS_PER_DRAW
    return _DrawBuffers(
        np.zeros(draws, np.uint64), np.zeros(draws), np.empty(events, np.int32), np.empty(events)
    )


@leaf
def _list_paths(
    block: Block,
    first_group: int,
    offsets: np.ndarray,
    skipped: int,
    stratified: np.ndarray,
    paths: _PathList,
    uniforms: np.ndarray,
) -> int:
    """Fill `paths` for as many paths as `uniforms` holds, from the start of `first_group`.

    `uniforms` gets the number that decides each path's largest size, copied from the block's
    `stratified`, or drawn if that is empty. The counts leave out each path's last `skipped` events.
    Returns a bound on the entries that any one path takes, with its padding.
    """
    starts, counts, positions, place_uniforms = paths
    path_count = len(uniforms)
    size = block.group_size
    first = first_group * size
    for at in range(0, path_count, size):
        group = first_group + at // size
        group_uniforms(block, WHICH_LARGEST, group, signed(0), place_uniforms[at:])
        if len(stratified) == 0:
            group_uniforms(block, LARGEST, group, signed(0), uniforms[at:])
        for member in range(size):
            positions[np.uint64(at + member)] = position(block, group, member, 0)
    for i in range(path_count if len(stratified) else 0):
        uniforms[i] = stratified[np.uint64(first + i)]
    rows = offsets[first : first + path_count]
    for i in range(path_count):
        starts[i] = rows[i, 0]
        counts[i] = rows[i, -1] - starts[i]
    longest = np.int32(0)
    for i in range(path_count):
        longest = max(longest, counts[i])
        counts[i] = max(counts[i] - skipped, 0)
    starts[path_count] = round_up(rows[-1, -1], INTEGERS_PER_DRAW)
    return signed(longest) + INTEGERS_PER_DRAW


@leaf
def _to_least_uniforms(counts: np.ndarray, share: float, uniforms: np.ndarray) -> None:
    """Replace each path's uniform v by the least of n numbers that are uniform from 0 to `share`.

    That is share·(1 − (1 − v)^(1/n)), where n is the path's count. With no events it is `share`.
    """
    for i in range(len(uniforms)):
        uniforms[i] = log1p(-uniforms[i]) / max(counts[i], np.int32(1))
    for i in range(len(uniforms)):
        least = -share * expm1(uniforms[i])
        uniforms[i] = least if counts[i] else share


@leaf
def _fill_sizes(
    block: Block,
    paths: _PathList,
    least: np.ndarray,
    table: QuantileTable,
    laws: np.ndarray,
    share: float,
    buffers: _DrawBuffers,
    scratch: QuantileScratch,
    losses: np.ndarray,
) -> None:
    """Write the listed paths' sizes to `losses`, given the `least` uniform of each path.

    One event of a path gets that uniform, and the others get uniforms between it and `share`. The
    table turns each into a size, by law `laws[event]`, or by its first law if `laws` is empty.
    """
    starts = paths.starts
    first = signed(0)
    while first < len(least):
        # Take whole paths, 16 at a time and then singly, until they hold a batch of events.
        stop = first + 1
        start = starts[first]
        for more in (16, 1):
            while stop + more <= len(least) and starts[stop + more - 1] - start < _BATCH:
                stop += more
        end = starts[stop]
        if len(block.shuffles):
            _spread_above_least(block, paths, first, stop, least, share, buffers)
        else:
            _list_draws(paths, first, stop, least, buffers)
            _draw_above_least(block, (end - start) // INTEGERS_PER_DRAW, share, buffers)
        _insert_least(paths, first, stop, least, buffers.uniforms)
        uniforms = buffers.uniforms[: end - start]
        fill_quantiles(table, laws[start:end], uniforms, losses[start:end], scratch)
        first = stop


@leaf
def _spread_above_least(
    block: Block,
    paths: _PathList,
    first: int,
    stop: int,
    least: np.ndarray,
    share: float,
    buffers: _DrawBuffers,
) -> None:
    """Fill in the `uniforms` of `buffers` for paths `first` up to `stop`, as a Latin hypercube.

    Each number is uniform between its path's `least` uniform and `share`.
    """
    positions, _, shared, uniforms = buffers
    starts = paths.starts
    start = starts[first]
    size = block.group_size
    for head in range(first - first % size, stop, size):
        own = range(np.uint64(max(head, first)), np.uint64(min(head + size, stop)))
        longest = 0
        for i in own:
            longest = max(longest, starts[i + np.uint64(1)] - starts[i])
        draws = round_up(longest, LANES) // INTEGERS_PER_DRAW
        for draw in range(draws):
            positions[draw] = paths.positions[head] + np.uint64(draw)
        fill_integers(block.seed, block.run + SIZE, positions, draws, shared)
        # Taking each path as far as the longest spares a mispredicted branch. What a path writes
        # past its end is overwritten by the paths that belong there.
        for i in own:
            for at in range(0, longest, LANES):
                drawn = coarse_uniforms(member_integers(shared, at, signed(i) - head))
                own_uniforms = multiply_add(drawn, share - least[i], least[i])
                store(uniforms, starts[i] - start + at, own_uniforms)


@leaf
def _list_draws(
    paths: _PathList, first: int, stop: int, least: np.ndarray, buffers: _DrawBuffers
) -> None:
    """List the generator's draws that paths `first` up to `stop` need, one for every four events.

    Each draw's position in the stream, and the `least` uniform of its path, go into `buffers`.
    """
    starts, _, first_positions, _ = paths
    start = starts[first]
    # Listing more draws than most paths need spares a mispredicted branch for each. What a path
    # writes past its end is overwritten by the paths that belong there.
    padded = min((starts[stop] - start) // (3 * (stop - first)) + 2, _MOST_PADDED_DRAWS)
    for i in range(np.uint64(first), np.uint64(stop)):
        at = (starts[i] - start) >> 2  # The shift divides by the four events of a draw.
        end = max((starts[i + np.uint64(1)] - start) >> 2, at + padded)
        positions = ramp(np.uint64, 4) + first_positions[i]
        path_least = full(least[i], 4)
        while True:
            store(buffers.positions, at, positions)
            store(buffers.least_uniforms, at, path_least)
            positions = positions + 4
            at += 4
            if at >= end:
                break


@leaf
def _draw_above_least(block: Block, draws: int, share: float, buffers: _DrawBuffers) -> None:
    """Make the first `draws` that are listed in `buffers`, and fill in its `uniforms`.

    Each draw gives four numbers that are uniform between its path's least uniform and `share`.
    """
    positions, least_uniforms, integers, uniforms = buffers
    fill_integers(block.seed, block.run + SIZE, positions, draws, integers)
    for draw in range(0, draws, 4):
        # Weaving a vector with itself twice repeats each draw's entry for its four events.
        four = load(least_uniforms, draw, 4)
        eight = weave(four, four, 1)
        least = weave(eight, eight, 1)
        drawn = coarse_uniforms(load(integers, INTEGERS_PER_DRAW * draw, 16))
        store(uniforms, INTEGERS_PER_DRAW * draw, multiply_add(drawn, share - least, least))


@leaf
def _insert_least(
    paths: _PathList, first: int, stop: int, least: np.ndarray, uniforms: np.ndarray
) -> None:
    """Give a random event of each path its `least` uniform, which makes that event its largest.

    `uniforms` holds the events of paths `first` up to `stop`. The chosen event's old number moves
    to the path's first event. So it is always the first number that is dropped, and a path with one
    more event keeps its other numbers, as common random numbers need.
    """
    starts, counts, _, place_uniforms = paths
    start = starts[first]
    spare = len(uniforms) - 1
    for i in range(np.uint64(first), np.uint64(stop)):
        # The mask is all ones if the path has events. If not, it works on a spare entry, which
        # costs less than a branch.
        head = np.uint64(spare + ((starts[i] - start - spare) & -signed(counts[i] > 0)))
        place = head + np.uint64(np.int32(place_uniforms[i] * counts[i]))
        uniforms[head] = uniforms[place]
        uniforms[place] = least[i]
