"""Timing that holds up on a busy machine."""

import os
import time
from contextlib import contextmanager

import numpy as np


def _times(works, repeat, timer):
    """By turn and work. They take turns, so that a busy machine slows all alike."""
    times = np.empty((repeat, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = timer()
        works[index]()
        times[turn, index] = timer() - start
    return times


def best_times(*works, repeat=7, timer=time.perf_counter):
    """Each work's best time."""
    return _times(works, repeat, timer).min(axis=0)


def paired_times(ours, theirs, repeat):
    """Our median time, and the quartiles of their time over ours in the same turn.

    Long works seldom run undisturbed, so their best times would come from unlike moments.
    """
    times = _times((ours, theirs), 1 + repeat, time.perf_counter)[1:]
    return np.median(times[:, 0]), np.quantile(times[:, 1] / times[:, 0], [0.25, 0.5, 0.75])


def spread(quartiles):
    low, median, high = (f"{float(f'{ratio:.3g}'):g}" for ratio in quartiles)
    return f"{median} times ({low} to {high})"


@contextmanager
def one_core():
    """Keeps this thread, and those that it starts, on the same core where the system allows."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
