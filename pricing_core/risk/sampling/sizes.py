"""The sizes of a path's events, largest first.

Of n uniform numbers, the least (the largest loss) is 1 − (1 − v)^(1/n) for a uniform v, it is
equally likely to be any of them, and the rest are uniform above it. Drawing them so is exact, and
puts the path's largest event under the control of one number, v. It also lets the others use
coarse uniforms, since the far tail belongs to the largest.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics import elementary
from pricing_core._numerics.block import (
    LARGEST,
    SIZE,
    WHICH_LARGEST,
    Block,
    group_uniforms,
    position,
)
from pricing_core._numerics.jit import leaf, routine, signed
from pricing_core._numerics.philox import DRAWS_AT_ONCE, WORDS_PER_DRAW, coarse_units, fill_words
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles
from pricing_core._numerics.vectors import full, load, multiply_add, ramp, store, weave

# Paths are surveyed this many at a time, and then drawn in batches of about so many events, which
# stay in the first-level cache.
_SURVEYED, _BATCH = 256, 768
# The most draws that are written for a path that has fewer, and the room that a queue keeps spare.
_USUAL_DRAWS = 32
_SPARE_EVENTS = WORDS_PER_DRAW * (_USUAL_DRAWS + DRAWS_AT_ONCE)


class _Survey(NamedTuple):
    """By path."""

    starts: np.ndarray  # Of its events; then the end of the last path's padding.
    counts: np.ndarray  # Of the events to draw.
    positions: np.ndarray  # Of its first draw.
    slots: np.ndarray  # A uniform that places its largest event.


class _Queue(NamedTuple):
    """By draw of the generator, which gives `WORDS_PER_DRAW` events."""

    positions: np.ndarray
    floors: np.ndarray
    words: np.ndarray
    uniforms: np.ndarray


@routine
def fill_sizes(
    block: Block,
    offsets: np.ndarray,
    stratified: np.ndarray,
    table: QuantileTable,
    laws: np.ndarray | None,
    share: float,
    spare: int,
    losses: np.ndarray,
) -> np.ndarray:
    """Draw each event from the largest `share` of its law: `laws[event]`, or the only one.

    `stratified` holds each path's v; if it is empty, v is drawn. The last `spare` events of each
    path are left for the caller. Returns each path's least uniform.
    """
    size, leasts, queue = block.group_size, np.empty(len(offsets)), _queue(2 * _BATCH)
    survey = _Survey(
        np.empty(_SURVEYED + 1, np.int64),
        np.empty(_SURVEYED, np.int32),
        np.empty(_SURVEYED, np.uint64),
        np.empty(_SURVEYED),
    )
    step = _SURVEYED // size
    for group in range(0, block.groups, step):
        paths, least = min(step, block.groups - group) * size, leasts[group * size :]
        longest = _survey(block, group, paths, offsets, spare, stratified, survey, least)
        if _BATCH + longest + _SPARE_EVENTS > len(queue.uniforms):
            queue = _queue(2 * (_BATCH + longest))
        _draw(block, survey, paths, least, table, laws, share, queue, losses)
    return leasts


@routine
def _queue(events: int) -> _Queue:
    draws = events // WORDS_PER_DRAW
    return _Queue(
        np.zeros(draws, np.uint64), np.zeros(draws), np.empty(events, np.int32), np.empty(events)
    )


@leaf
def _survey(
    block: Block,
    first_group: int,
    paths: int,
    offsets: np.ndarray,
    spare: int,
    stratified: np.ndarray,
    survey: _Survey,
    own_stratified: np.ndarray,
) -> int:
    """Survey paths from a group's first, and copy or draw their v. Returns the most events."""
    starts, counts, positions, slots = survey
    size, first = block.group_size, first_group * block.group_size
    for at in range(0, paths, size):
        group = first_group + at // size
        group_uniforms(block, WHICH_LARGEST, group, signed(0), slots[at:])
        if len(stratified) == 0:
            group_uniforms(block, LARGEST, group, signed(0), own_stratified[at:])
        for lane in range(size):
            positions[np.uint64(at + lane)] = position(block, group, lane, 0)
    for i in range(paths if len(stratified) else 0):
        own_stratified[i] = stratified[np.uint64(first + i)]
    own = offsets[first : first + paths]
    for i in range(paths):
        starts[i], counts[i] = own[i, 0], own[i, -1] - own[i, 0]
    longest = np.int32(0)
    for i in range(paths):
        longest, counts[i] = max(longest, counts[i]), max(counts[i] - spare, 0)
    starts[paths] = (own[-1, -1] + WORDS_PER_DRAW - 1) & -WORDS_PER_DRAW
    return signed(longest) + WORDS_PER_DRAW


@leaf
def _draw(
    block: Block,
    survey: _Survey,
    paths: int,
    least: np.ndarray,
    table: QuantileTable,
    laws: np.ndarray | None,
    share: float,
    queue: _Queue,
    losses: np.ndarray,
) -> None:
    """Draw the surveyed paths' losses. `least` starts as their stratified."""
    _least(survey.counts[:paths], share, least)
    starts, first = survey.starts, signed(0)
    while first < paths:
        start, stop = starts[first], first + 1
        for step in (16, 1):
            while stop + step <= paths and starts[stop + step - 1] - start < _BATCH:
                stop += step
        end = starts[stop]
        _address(survey, first, stop, least, queue)
        _spread_above(block, (end - start) // WORDS_PER_DRAW, share, queue)
        _plant(survey, first, stop, least, queue.uniforms)
        uniforms = queue.uniforms[: end - start]
        if laws is None:
            fill_quantiles(table, None, uniforms, losses[start:end])
        else:
            fill_quantiles(table, laws[start:end], uniforms, losses[start:end])
        first = stop


@leaf
def _least(counts: np.ndarray, share: float, least: np.ndarray) -> None:
    """Turn each lead into the least of its path's uniforms, which range from 0 to `share`."""
    for i in range(len(counts)):
        least[i] = elementary.log1p(-least[i]) / max(counts[i], np.int32(1))
    for i in range(len(counts)):
        drawn = -share * elementary.expm1(least[i])
        least[i] = drawn if counts[i] else share


@leaf
def _address(survey: _Survey, first: int, stop: int, least: np.ndarray, queue: _Queue) -> None:
    """Queue the generator's draws for some paths, each with its path's least uniform."""
    starts, firsts, start = survey.starts, survey.positions, survey.starts[first]
    positions, floors = queue.positions, queue.floors
    # Writing more draws than most paths have spares a mispredicted branch for each. What a path
    # writes past its end is overwritten by the paths that belong there.
    usual = min((starts[stop] - start) // (3 * (stop - first)) + 2, _USUAL_DRAWS)
    for i in range(np.uint64(first), np.uint64(stop)):
        at, end = (starts[i] - start) >> 2, (starts[i + np.uint64(1)] - start) >> 2
        draws, floor, end = ramp(np.uint64, 4) + firsts[i], full(least[i], 4), max(end, at + usual)
        while True:
            store(positions, at, draws)
            store(floors, at, floor)
            at, draws = at + 4, draws + 4
            if at >= end:
                break


@leaf
def _spread_above(block: Block, draws: int, share: float, queue: _Queue) -> None:
    """Four uniforms for each queued draw, between its floor and `share`."""
    positions, floors, words, uniforms = queue
    fill_words(block.seed, block.run + SIZE, positions, draws, words)
    for draw in range(0, draws, 4):
        four = load(floors, draw, 4)
        eight = weave(four, four, 1)
        floor, units = weave(eight, eight, 1), coarse_units(load(words, WORDS_PER_DRAW * draw, 16))
        store(uniforms, WORDS_PER_DRAW * draw, multiply_add(units, share - floor, floor))


@leaf
def _plant(survey: _Survey, first: int, stop: int, least: np.ndarray, uniforms: np.ndarray) -> None:
    """Put each least uniform in a random place, in such a way that one more event only adds."""
    starts, counts, _, slots = survey
    start, aside = starts[first], len(uniforms) - 1
    for i in range(np.uint64(first), np.uint64(stop)):
        # A path with no events works on a spare entry, which costs less than a branch.
        head = np.uint64(aside + ((starts[i] - start - aside) & -signed(counts[i] > 0)))
        place = head + np.uint64(np.int32(slots[i] * counts[i]))
        uniforms[head] = uniforms[place]
        uniforms[place] = least[i]
