"""Dealing a span's events among its cells. Each takes a 32-bit word, and larger ones fall later."""

import numpy as np

from pricing_core._numerics.block import (
    MAX_GROUP,
    TIME_STEP,
    Block,
    position,
)
from pricing_core._numerics.jit import inline, leaf
from pricing_core._numerics.philox import WORDS_PER_DRAW, fill_words
from pricing_core._numerics.vectors import (
    full,
    load,
    lowest_bit,
    mask_bits,
    ramp,
    stack,
    store,
    weave,
    where,
)

# Edges of a path that are worked on at once.
EDGES = 16

_LAST_WORD, _WORDS = 2**31 - 1, WORDS_PER_DRAW * MAX_GROUP


def limits_of(expected: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """By cell, with `EDGES` to spare: its span's events fall by its end if their word is less.

    `expected` is the mean count by each edge.
    """
    bounds, lengths = expected[spans], np.diff(spans)
    before, whole = np.repeat(bounds[:-1], lengths), np.repeat(np.diff(bounds), lengths)
    shares = np.append((expected[1:] - before) / np.maximum(whole, 1e-300), np.ones(EDGES))
    return np.minimum(np.rint((shares - 0.5) * 2**32), _LAST_WORD).astype(np.int32)


@leaf
def deal(
    block: Block,
    group: int,
    spans: np.ndarray,
    span: int,
    limits: np.ndarray,
    left: np.ndarray,
    tally: np.ndarray,
) -> None:
    """For a span's edges after its first, tally each lane's events up to that edge.

    `left` starts as the lanes' counts, and is used up: each round deals four events to every
    lane that has some left. The rows of `tally` need `EDGES` entries to spare.
    """
    lanes, positions = stack(np.int64, MAX_GROUP), stack(np.uint64, MAX_GROUP)
    words, first, end = stack(np.int32, _WORDS), spans[span], spans[span + 1]
    # Spans take separate streams, above those that any other use can have.
    stream, active = block.run + TIME_STEP + (np.uint64(span) << np.uint64(48)), block.group_size
    for lane in range(MAX_GROUP):
        lanes[lane], positions[lane] = lane, position(block, group, lane, 0)
    fresh = True
    while active:
        fill_words(block.seed, stream, positions, active, words)
        _discard_spare_words(left, active, words)
        for cell in range(first, end, EDGES):
            own = load(limits, cell, EDGES)
            for i in range(active):
                at = lanes[i] * tally.shape[1] + cell + 1
                found = full(tally[i, np.uint64(first)], EDGES) if fresh else load(tally, at, EDGES)
                for event in range(WORDS_PER_DRAW):
                    found = where(own > words[WORDS_PER_DRAW * i + event], found + 1, found)
                store(tally, at, found)
        active, fresh = _drop_dealt(active, lanes, positions, left), False


@inline
def _discard_spare_words(left: np.ndarray, active: int, words: np.ndarray) -> None:
    """Put the words that no event has past every limit, and the others short of the last."""
    for i in range(0, active, 4):
        four, own = load(left, i, 4), load(words, WORDS_PER_DRAW * i, 16)
        eight = weave(four, four, 1)
        used = (ramp(np.int32, 16) & (WORDS_PER_DRAW - 1)) < weave(eight, eight, 1)
        own = where(own < _LAST_WORD, own, _LAST_WORD - 1)
        store(words, WORDS_PER_DRAW * i, where(used, own, _LAST_WORD))


@inline
def _drop_dealt(active: int, lanes: np.ndarray, positions: np.ndarray, left: np.ndarray) -> int:
    """Keep the paths that need another round, and return how many."""
    kept, unfinished = 0, np.uint64(mask_bits(load(left, 0, MAX_GROUP) > WORDS_PER_DRAW))
    unfinished &= ~np.uint64(0) >> np.uint64(MAX_GROUP - active)
    while unfinished:
        i = lowest_bit(unfinished)
        lanes[kept], positions[kept] = lanes[i], positions[i] + np.uint64(1)
        left[kept] = left[i] - WORDS_PER_DRAW
        kept, unfinished = kept + 1, unfinished & (unfinished - np.uint64(1))
    return kept
