"""Timing that holds up on a busy machine."""

import time

import numpy as np


def best_times(*works, repeat=7, timer=time.perf_counter):
    """Each work's best time. They take turns, so that a busy machine slows all alike."""
    times = np.empty((repeat, len(works)))
    for turn, index in np.ndindex(times.shape):
        start = timer()
        works[index]()
        times[turn, index] = timer() - start
    return times.min(axis=0)
