"""Walking a semi-Markov chain through the risk period. Each transition is an event.

Many paths advance side by side, so that their random numbers are drawn by vectorised loops. In each
round, every path that has not yet passed the end makes four transitions.
"""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import FIRST_FREE_PURPOSE, Block, group_uniforms, position
from pricing_core._numerics.hypercube import fill_path_integers
from pricing_core._numerics.jit import leaf, routine, signed
from pricing_core._numerics.philox import COARSE_OFFSET, COARSE_SCALE, DRAWS_AT_ONCE
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import QuantileScratch, fill_quantiles, quantile_scratch
from pricing_core.risk.sampling.transitions import (
    ROUND,
    TransitionTables,
    make_transitions,
    to_lifetime,
)

# The purposes of a chain's random numbers.
FIRST_STATE, WAIT, ABSORPTION, NEXT_STATE = (FIRST_FREE_PURPOSE + np.uint64(k) for k in range(4))
# So many paths are walked at once, which keeps their working arrays in the cache.
PATHS_AT_ONCE = 256


class ChainTables(NamedTuple):
    """A semi-Markov model's states and waits, and the period over which to walk them."""

    initial: np.ndarray  # The first state's cumulative probabilities, without the last.
    transitions: TransitionTables
    wait_laws: np.ndarray  # By state: its law in `waits`. Empty if all have the first.
    wait_scales: np.ndarray  # By state: what multiplies that wait. Infinite in an absorbing state.
    waits: QuantileTable
    start: float  # In years from the valuation, as is `end`.
    end: float  # The last time at which an event counts.


class TransitionLog(NamedTuple):
    """Transitions in the order drawn. An entry is one path's round of four.

    A path's entries are in order of time, and its last one runs past the end of the risk period.
    """

    paths: np.ndarray  # By entry.
    states: np.ndarray  # By transition: the state entered.
    times: np.ndarray  # By transition. Infinite for those that follow absorption.


class ActivePaths(NamedTuple):
    """The paths that are still being walked, at the front of each array, and working space."""

    paths: np.ndarray  # Each one's number, among those that set out together.
    states: np.ndarray
    times: np.ndarray  # Of its latest transition.
    positions: np.ndarray  # Of its next draw in the generator's streams.
    lifetimes: np.ndarray  # It is absorbed when this, from `to_lifetime`, falls below 0.
    integers: np.ndarray  # By transition of the current round, as are the next two.
    uniforms: np.ndarray
    wait_laws: np.ndarray
    known: np.ndarray  # For `fill_path_integers`.
    scratch: QuantileScratch


@routine
def empty_active_paths() -> ActivePaths:
    """Allocate the arrays for walking `PATHS_AT_ONCE` paths, padded for whole vectors."""
    room = PATHS_AT_ONCE + DRAWS_AT_ONCE
    return ActivePaths(
        np.empty(room, np.uint32),
        np.empty(room, np.uint8),
        np.empty(room),
        np.zeros(room, np.uint64),
        np.empty(room, np.int64),
        np.empty(ROUND * room, np.int32),
        np.empty(ROUND * room),
        np.empty(ROUND * room, np.uint8),
        np.empty((1, 3), np.uint64),
        quantile_scratch(),
    )


@leaf
def walk_paths(
    block: Block,
    chain: ChainTables,
    group: int,
    stratified: np.ndarray,
    active: ActivePaths,
    log: TransitionLog,
    first_states: np.ndarray,
) -> int:
    """Walk some paths to the end of the risk period, and write their transitions to `log`.

    The paths are numbered from 0 at the start of `group`, and `first_states` gets one for each.
    Their uniforms in `stratified` decide absorption; if that is empty, some are drawn. Returns the
    number of entries in the log, or −1 if it has too little room.
    """
    count = len(first_states)
    for at in range(0, count, block.group_size):
        _start_group(block, chain, group + at // block.group_size, stratified, active, at)
    for i in range(count):
        first_states[i] = active.states[i]
    logged = signed(0)
    positions, known, integers = active.positions, active.known, active.integers
    while count:
        stop = logged + count
        if stop > len(log.paths):
            return -1
        entered = log.states[ROUND * logged : ROUND * stop]
        times = log.times[ROUND * logged : ROUND * stop]
        fill_path_integers(block, block.run + NEXT_STATE, positions, count, known, integers)
        make_transitions(
            chain.transitions, active.states, active.lifetimes, integers.view(np.uint32), entered
        )
        fill_path_integers(block, block.run + WAIT, positions, count, known, integers)
        _draw_waits(chain, active, entered, times)
        _waits_to_times(chain.wait_scales, active, entered, times)
        count = _finish_round(chain.end, active, log.paths[logged:stop], entered, times)
        logged = stop
    return logged


@leaf
def _start_group(
    block: Block,
    chain: ChainTables,
    group: int,
    stratified: np.ndarray,
    active: ActivePaths,
    at: int,
) -> None:
    """Put one group's paths into `active` from index `at` on, at the start of the risk period.

    Each gets a random first state, and the lifetime that decides its absorption. That comes from
    its uniform in `stratified[at:]`, or from a new one if `stratified` is empty.
    """
    size = block.group_size
    uniforms = active.uniforms
    paths = active.paths[at:]
    states = active.states[at:]
    times = active.times[at:]
    positions = active.positions[at:]
    lifetimes = active.lifetimes[at:]
    if len(stratified) == 0:
        group_uniforms(block, ABSORPTION, group, signed(0), uniforms)
    for_absorption = stratified[at:] if len(stratified) else uniforms
    for member in range(size):
        lifetimes[member] = to_lifetime(for_absorption[member])
    group_uniforms(block, FIRST_STATE, group, signed(0), uniforms)
    states[:size] = 0
    for cumulative in chain.initial:
        for member in range(size):
            states[member] += uniforms[member] > cumulative
    for member in range(size):
        paths[member] = at + member
        times[member] = chain.start
        positions[member] = position(block, group, member, 0)


@leaf
def _draw_waits(
    chain: ChainTables, active: ActivePaths, entered: np.ndarray, waits: np.ndarray
) -> None:
    """Turn `active.integers` into the wait before each transition of a round, not yet scaled.

    `entered` and `waits` have four entries a path. A wait follows the law of the state that is
    left: the path's current state for its first transition, and then the state last entered.
    """
    uniforms = active.uniforms[: len(waits)]
    laws = active.wait_laws[: len(waits) if len(chain.wait_laws) else 0]
    integers = active.integers
    for k in range(len(waits)):
        uniforms[k] = integers[k] * COARSE_SCALE + COARSE_OFFSET
    if len(laws):
        for k in range(1, len(waits)):
            laws[k] = chain.wait_laws[entered[k - 1]]
        for i in range(len(waits) // ROUND):
            laws[ROUND * i] = chain.wait_laws[active.states[i]]
    fill_quantiles(chain.waits, laws, uniforms, waits, active.scratch)


@leaf
def _waits_to_times(
    scales: np.ndarray, active: ActivePaths, entered: np.ndarray, waits: np.ndarray
) -> None:
    """Replace each active path's four waits by the times of its four transitions.

    Each wait is multiplied by the scale of the state that is left, and added to the time before.
    """
    for i in range(len(waits) // ROUND):
        state = active.states[i]
        time = active.times[i]
        for k in range(ROUND):
            time += waits[ROUND * i + k] * scales[state]
            state = entered[ROUND * i + k]
            waits[ROUND * i + k] = time


@leaf
def _finish_round(
    end: float,
    active: ActivePaths,
    logged_paths: np.ndarray,
    entered: np.ndarray,
    entry_times: np.ndarray,
) -> int:
    """Move each active path on to its fourth new state and time, and drop those now past `end`.

    `logged_paths` gets the number of every path that took part in the round. Those kept move to the
    front of `active`, with the position of their next draw. Returns how many they are.
    """
    paths, states, times, positions, lifetimes = active[:5]
    kept = np.uint64(0)
    for i in range(len(logged_paths)):
        last = ROUND * i + ROUND - 1
        time = entry_times[last]
        # Copying every path, and moving on only past those kept, is quicker than a branch.
        logged_paths[i] = paths[kept] = paths[i]
        states[kept] = entered[last]
        times[kept] = time
        positions[kept] = positions[i] + np.uint64(1)
        lifetimes[kept] = lifetimes[i]
        kept += np.uint64(time <= end)
    return signed(kept)
