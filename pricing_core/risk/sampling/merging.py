"""Merges the events that several samplers drew for the same paths, in order of time."""

from collections.abc import Sequence

import numpy as np

from pricing_core._numerics.jit import kernel
from pricing_core.events.event_set import EventSet


def merge_events(sets: Sequence[EventSet]) -> EventSet:
    """One set with all these events, which must have their times and perils.

    Simultaneous events of different sets follow the order of their perils. The result has event ids
    if the sets do.
    """
    sizes = [len(events.losses) for events in sets]
    firsts = np.cumsum([0, *sizes[:-1]], dtype=np.int32)
    offsets = np.stack([events.offsets for events in sets]) + firsts[:, None, None]
    losses = np.concatenate([events.losses for events in sets])
    times = np.concatenate([events.times for events in sets])
    perils = np.concatenate([events.perils for events in sets])
    event_ids = np.concatenate([events.event_ids for events in sets])
    merged, order = _merge(offsets, times, perils)
    event_ids = event_ids.take(order) if len(event_ids) else event_ids
    return EventSet(merged, losses.take(order), times.take(order), event_ids, perils.take(order))


@kernel
def _merge(
    offsets: np.ndarray, times: np.ndarray, perils: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the merged set, and for each of its events the place that it comes from.

    `offsets` are by set, path and step boundary, and point into `times` and `perils`, which hold
    the sets' columns end to end.
    """
    count, paths, width = offsets.shape
    merged = np.zeros((paths, width), np.int32)
    order = np.empty(len(times), np.int64)
    heads = np.empty(count, np.int64)  # Each set's next event.
    used = 0
    for path in range(paths):
        merged[path, :] = used
        for source in range(count):
            heads[source] = offsets[source, path, 0]
            for boundary in range(width):
                merged[path, boundary] += offsets[source, path, boundary] - heads[source]
        for boundary in range(1, width):
            while used < merged[path, boundary]:
                best = event = -1
                for source in range(count):
                    head = heads[source]
                    if head < offsets[source, path, boundary] and (
                        best < 0 or (times[head], perils[head]) < (times[event], perils[event])
                    ):
                        best = source
                        event = head
                order[used] = event
                heads[best] += 1
                used += 1
    return merged, order[:used]
