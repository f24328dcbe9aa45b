"""A semi-Markov chain's events, laid out path by path as an `EventSet` needs them."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, leaf, routine, signed
from pricing_core._numerics.vectors import count_true, load, round_up, store
from pricing_core.events.event_set import MAX_PATH_EVENTS
from pricing_core.events.timeline import SAME_TIME
from pricing_core.risk.sampling.chain_walk import (
    PATHS_AT_ONCE,
    ChainTables,
    TransitionLog,
    empty_active_paths,
    walk_paths,
)
from pricing_core.risk.sampling.step_lookup import StepLookup, find_step
from pricing_core.risk.sampling.transitions import ROUND

_MAX_BLOCK_EVENTS = 8 * MAX_PATH_EVENTS


class ChainEvents(NamedTuple):
    """The columns of a block's `EventSet`, with the state entered in place of each loss."""

    offsets: np.ndarray
    states: np.ndarray
    times: np.ndarray  # As long as `states`, or empty.
    absorption_times: np.ndarray


@kernel
def draw_chain_events(
    block: Block,
    chain: ChainTables,
    steps: StepLookup,
    stratified: np.ndarray,
    mean_events: float,
    timed: bool,
) -> tuple[ChainEvents, int]:
    """Draw the transitions of a block's paths, keeping their times only if `timed`.

    Also returns the length of the columns in use, or −1 if the events are too many to hold. The
    uniforms in `stratified` decide absorption; if that is empty, some are drawn. Room is set by
    a path's `mean_events`, and if that proves too little the same paths are drawn again with more.
    """
    paths = block.groups * block.group_size
    offsets = np.empty((paths, len(steps.boundaries)), np.int32)
    absorption_times = np.empty(paths)
    path_room = 1.5 * mean_events + 2 * ROUND
    while True:
        room = int(min(paths * path_room, _MAX_BLOCK_EVENTS))
        log_room = int(min(PATHS_AT_ONCE * path_room, room))
        log = TransitionLog(
            np.empty(log_room // ROUND, np.uint32), np.empty(log_room, np.uint8), np.empty(log_room)
        )
        events = ChainEvents(
            offsets, np.empty(room, np.uint8), np.empty(room * timed), absorption_times
        )
        used = _fill_events(block, chain, steps, stratified, log, events)
        if used >= 0 or log_room == _MAX_BLOCK_EVENTS:
            return events, used
        path_room *= 4


@routine
def _fill_events(
    block: Block,
    chain: ChainTables,
    steps: StepLookup,
    stratified: np.ndarray,
    log: TransitionLog,
    events: ChainEvents,
) -> int:
    """Walk a block's paths a few groups at a time, and move their transitions into `events`.

    `log` is working space. Returns the length of the columns in use, or −1 if `log` or `events` has
    too little room.
    """
    active = empty_active_paths()
    first_states = np.empty(PATHS_AT_ONCE, np.uint8)
    starts = np.empty(PATHS_AT_ONCE, np.int64)
    # By state: what to add to the time of entering it, to get the time of absorption.
    delays = np.empty(len(chain.wait_scales))
    for state, scale in enumerate(chain.wait_scales):
        delays[state] = 0.0 if scale == np.inf else np.inf
    groups = PATHS_AT_ONCE // block.group_size
    used = signed(0)
    for group in range(0, block.groups, groups):
        paths = slice(group * block.group_size, (group + groups) * block.group_size)
        offsets = events.offsets[paths]
        entries = walk_paths(
            block, chain, group, stratified[paths], active, log, first_states[: len(offsets)]
        )
        if entries < 0 or used + ROUND * (entries + 1) > len(events.states):
            return -1
        _count_by_step(log, entries, chain.end, steps, offsets)
        used = _counts_to_offsets(offsets, used, starts)
        _copy_by_path(log, entries, chain.end, starts, used, events)
        _find_absorptions(
            log, entries, chain.end, first_states, delays, events.absorption_times[paths]
        )
    return used


@leaf
def _count_by_step(
    log: TransitionLog, entries: int, end: float, steps: StepLookup, counts: np.ndarray
) -> None:
    """Set `counts[path, step + 1]` to the path's number of transitions in that time step.

    It reads the log's first `entries`, and ignores transitions after `end`. Column 0 is set to 0.
    """
    paths, _, times = log
    for i in range(counts.size):
        counts.flat[i] = 0
    if len(steps.boundaries) == 2:  # A single time step needs no look-up.
        for i in range(entries):
            counts[paths[i], 1] += count_true(load(times, ROUND * i, ROUND) <= end)
        return
    for k in range(ROUND * entries):
        step = find_step(steps, min(times[k], end))
        counts[paths[k // ROUND], step + np.uint64(1)] += times[k] <= end


@leaf
def _counts_to_offsets(offsets: np.ndarray, used: int, starts: np.ndarray) -> int:
    """Turn counts of events, by path and time step, into an `EventSet`'s offsets, in place.

    The events go from place `used` on, each path padded to a multiple of four, and `starts` gets
    each path's first place. Returns the place after the last path's padding.
    """
    for path in range(len(offsets)):
        starts[path] = used
        for boundary in range(offsets.shape[1]):
            used += offsets[path, boundary]
            offsets[path, boundary] = used
        used = round_up(used, ROUND)
    return used


@leaf
def _copy_by_path(
    log: TransitionLog,
    entries: int,
    end: float,
    next_places: np.ndarray,
    spare: int,
    events: ChainEvents,
) -> None:
    """Copy the log's first `entries`, of four transitions each, to their paths' places in `events`.

    `next_places` says where each path's next entry goes, and is moved on. An entry that lies wholly
    after `end` is written to the unused place `spare`, which costs less than a branch.
    """
    paths, states, times = log
    for i in range(entries):
        path = paths[i]
        on_risk = -signed(times[ROUND * i] <= end)  # A mask of all ones, or else 0.
        at = spare + ((next_places[path] - spare) & on_risk)
        next_places[path] += ROUND
        store(events.states, at, load(states, ROUND * i, ROUND))
        if len(events.times):
            store(events.times, at, load(times, ROUND * i, ROUND))


@leaf
def _find_absorptions(
    log: TransitionLog,
    entries: int,
    end: float,
    first_states: np.ndarray,
    delays: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out[path]` to when the path enters an absorbing state, or infinity if not by `end`.

    It is 0 for a path that starts in one. `delays` is 0 for an absorbing state and infinite for any
    other, so the least of a path's times plus delays is its absorption, found with no branch.
    """
    paths, states, times = log
    for path in range(len(out)):
        out[path] = delays[first_states[path]]
    for i in range(entries):
        # Of an entry's four transitions, only the last that is on risk can have absorbed the path.
        on_risk = count_true(load(times, ROUND * i, ROUND) <= end)
        last = np.uint64(ROUND * i + max(on_risk - 1, 0))
        out[paths[i]] = min(out[paths[i]], times[last] + delays[states[last]])
    for path in range(len(out)):
        # A moment earlier, so that an absorption on a boundary falls in the step that ends there.
        time = out[path]
        out[path] = max(time - SAME_TIME, 0.0) if time <= end else np.inf
