"""Which state a semi-Markov chain enters next.

Absorption takes one uniform number u for the whole path. It gives the path an exponential lifetime,
−log(1 − u). Each transition takes a decrement of −log(1 − p) off that, where p is the chance of
absorption from the state left, and the transition that takes it below 0 absorbs the path. This is
exact, and lets the engine stratify a rare absorption. A random 32-bit integer then picks the state
entered, among the absorbing states or among the others.
"""

from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.elementary import log1p
from pricing_core._numerics.jit import inline, leaf, signed
from pricing_core._numerics.philox import INTEGERS_PER_DRAW
from pricing_core.risk.chain import Chain

# A path makes this many transitions in a round, from one draw of the generator.
ROUND = INTEGERS_PER_DRAW

# So many leading bits of a random integer pick its slice of the guide table.
_GUIDE_BITS = 11
# Lifetimes and decrements are whole numbers of this unit.
_LIFETIME_UNIT = 2.0**-54
# This is above any lifetime, and stands for certain absorption.
_MAX_DECREMENT = 64.0


class TransitionTables(NamedTuple):
    """Tables that pick a chain's next state from a random unsigned 32-bit integer."""

    # By whether the transition absorbs, state left and state entered: the greatest integer that
    # leads to that state or an earlier one.
    cutoffs: np.ndarray
    # Flat, by state left and slice of the integers: the state entered, if the transition does not
    # absorb. A slice that holds a cut-off gives an extra state, "undecided", which is never left.
    guides: np.ndarray
    decrements: np.ndarray  # By state, "undecided" last: what leaving it takes off a lifetime.

    @classmethod
    def from_chain(cls, chain: Chain) -> Self:
        absorbing = chain.absorbing
        rows = chain.transitions * np.array([~absorbing, absorbing])[:, None]
        # An absorbing state leads back to itself either way, with no decrement.
        rows[0, absorbing] = rows[1, absorbing]
        cumulative = np.cumsum(rows, axis=2)
        totals = cumulative[:, :, -1:]
        with np.errstate(all="ignore"):
            shares = np.where(totals > 0, cumulative / totals, 1.0)
            decrements = np.minimum(np.log1p(totals[1, :, 0] / totals[0, :, 0]), _MAX_DECREMENT)
        cutoffs = np.rint(shares * 2**32).astype(int) - 1
        decrements = np.append(np.where(absorbing, 0.0, decrements), 0.0) / _LIFETIME_UNIT
        return cls(cutoffs, _guide_table(cutoffs[0]), np.rint(decrements).astype(int))


def _guide_table(cutoffs: np.ndarray) -> np.ndarray:
    """The `guides` of `TransitionTables`, from cut-offs by state left and state entered."""
    undecided = len(cutoffs)
    slices, remainders = np.divmod(cutoffs + 1, 1 << 32 - _GUIDE_BITS)
    # Each state entered has the slices that end in its range, and "undecided" has a row of its own.
    lengths = np.append(np.diff(slices, prepend=0), 1 << _GUIDE_BITS)
    states = np.append(np.tile(np.arange(undecided), undecided), undecided).astype(np.uint8)
    guides = np.repeat(states, lengths)
    left, entered = remainders.nonzero()
    guides[(left << _GUIDE_BITS) + slices[left, entered]] = undecided
    return guides


@inline
def to_lifetime(uniform: float) -> int:
    """A path's exponential lifetime, −log(1 − uniform), in the whole units that decrements use.

    Each transition takes a decrement off it, and the path is absorbed when it falls below 0.
    """
    return signed(-log1p(-uniform) / _LIFETIME_UNIT)


@leaf
def make_transitions(
    tables: TransitionTables,
    states: np.ndarray,
    lifetimes: np.ndarray,
    integers: np.ndarray,
    entered: np.ndarray,
) -> None:
    """Write to `entered` the next four states of each path, which is now in `states[i]`.

    `integers` has a random unsigned integer for each transition. Their decrements are taken off the
    paths' `lifetimes`. The guide table mostly settles all four; if not, or if the lifetime runs out
    so that the path is absorbed, the four are made again by a full search.
    """
    _, guides, decrements = tables
    undecided = len(decrements) - 1
    for i in range(len(entered) // ROUND):
        state = np.uint64(states[i])
        lifetime = lifetimes[i]
        for k in range(ROUND):
            lifetime -= decrements[state]
            leading_bits = np.uint64(integers[ROUND * i + k] >> np.uint32(32 - _GUIDE_BITS))
            state = np.uint64(guides[(state << np.uint64(_GUIDE_BITS)) + leading_bits])
            entered[ROUND * i + k] = state
        if lifetime < 0 or signed(state) == undecided:
            lifetime = _search_states(tables, states[i], lifetimes[i], integers, ROUND * i, entered)
        lifetimes[i] = lifetime


@inline
def _search_states(
    tables: TransitionTables,
    start: int,
    lifetime: int,
    integers: np.ndarray,
    first: int,
    entered: np.ndarray,
) -> int:
    """Make one path's four transitions from the state `start`, and return the lifetime left.

    Each random integer from index `first` on is compared with all the cut-offs of the state left,
    and `entered` gets the new state. Once the lifetime is negative, that is an absorbing one.
    """
    state = np.uint64(start)
    for k in range(np.uint64(first), np.uint64(first + ROUND)):
        lifetime -= tables.decrements[state]
        passed = 0
        for cutoff in tables.cutoffs[signed(lifetime < 0), state]:
            passed += cutoff < integers[k]
        entered[k] = state = np.uint64(passed)
    return lifetime
