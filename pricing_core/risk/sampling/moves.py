"""Which state a semi-Markov chain enters next.

Absorption takes one uniform number for the whole path, its fate: the path is absorbed at the first
step at which the chance of having been absorbed, given the states so far, passes that number. This
is exact, and lets the engine stratify a rare absorption.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics import elementary
from pricing_core._numerics.jit import inline, leaf, signed
from pricing_core._numerics.philox import WORDS_PER_DRAW
from pricing_core.risk.chain import Chain

_GUIDE_BITS = 11
# Hazards, −log(1 − chance), are whole numbers of this unit. No fate's is as high as the greatest.
_HAZARD_UNIT, _GREATEST_HAZARD = 2.0**-54, 64.0


class Moves(NamedTuple):
    """Which state a 32-bit word stratified to from each state."""

    # By whether the step absorbs, state left and state entered: the last word that enters it.
    limits: np.ndarray
    # By state left and slice of the word: the state entered, if the step does not absorb. Where a
    # slice holds a limit it is one more state, which stands for doubt and leads only to itself.
    guides: np.ndarray
    hazards: np.ndarray  # By state: of absorption on leaving it.


def moves_of(chain: Chain) -> Moves:
    absorbing = chain.absorbing
    rows = chain.transitions * np.array([~absorbing, absorbing])[:, None]
    # An absorbing state stratified back to itself either way, at no hazard.
    rows[0, absorbing] = rows[1, absorbing]
    cumulative = np.cumsum(rows, axis=2)
    totals = cumulative[:, :, -1:]
    with np.errstate(all="ignore"):
        limits = np.rint(np.where(totals > 0, cumulative / totals, 1.0) * 2**32).astype(int) - 1
        hazards = np.minimum(np.log1p(totals[1, :, 0] / totals[0, :, 0]), _GREATEST_HAZARD)
    hazards = np.append(np.where(absorbing, 0.0, hazards), 0.0)
    return Moves(limits, _guides(limits[0]), np.rint(hazards / _HAZARD_UNIT).astype(int))


def _guides(limits: np.ndarray) -> np.ndarray:
    doubt, width = len(limits), 1 << 32 - _GUIDE_BITS
    slices, rest = np.divmod(limits + 1, width)
    # Each state has the slices that end in its range, and doubt has a row of its own.
    lengths = np.append(np.diff(slices, prepend=0), 1 << _GUIDE_BITS)
    states = np.append(np.tile(np.arange(doubt), doubt), doubt).astype(np.uint8)
    guides, (rows, cut) = np.repeat(states, lengths), rest.nonzero()
    guides[(rows << _GUIDE_BITS) + slices[rows, cut]] = doubt
    return guides


@inline
def budget_of(fate: float) -> int:
    """The hazard that a path can bear before it is absorbed."""
    return signed(-elementary.log1p(-fate) / _HAZARD_UNIT)


@leaf
def move(
    moves: Moves, states: np.ndarray, budgets: np.ndarray, words: np.ndarray, entered: np.ndarray
) -> None:
    """The next four states that each walker enters, at a word each and some of its budget."""
    guides, hazards, doubt = moves.guides, moves.hazards, len(moves.hazards) - 1
    for i in range(len(entered) // WORDS_PER_DRAW):
        state, budget = np.uint64(states[i]), budgets[i]
        for step in range(WORDS_PER_DRAW):
            budget -= hazards[state]
            piece = np.uint64(words[WORDS_PER_DRAW * i + step] >> np.uint32(32 - _GUIDE_BITS))
            state = np.uint64(guides[(state << np.uint64(_GUIDE_BITS)) + piece])
            entered[WORDS_PER_DRAW * i + step] = state
        if budget < 0 or signed(state) == doubt:
            budget = _move_with_care(
                moves, states[i], budgets[i], words, WORDS_PER_DRAW * i, entered
            )
        budgets[i] = budget


@inline
def _move_with_care(
    moves: Moves, left: int, budget: int, words: np.ndarray, first: int, entered: np.ndarray
) -> int:
    """One stride without the guides. Returns what is left of the budget."""
    state = np.uint64(left)
    for step in range(np.uint64(first), np.uint64(first + WORDS_PER_DRAW)):
        budget -= moves.hazards[state]
        limits, passed = moves.limits[signed(budget < 0), state], 0
        for limit in limits:
            passed += limit < words[step]
        entered[step] = state = np.uint64(passed)
    return budget
