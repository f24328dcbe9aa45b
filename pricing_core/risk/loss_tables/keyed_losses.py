"""A table's losses by event and key, from which any multipliers give the subject losses."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.jit import kernel

# Each year's losses by key are kept only if that takes at most this many numbers for each entry.
_MOST_SHARES_PER_ENTRY = 4
# More than single precision can take off a sum of shares, for each key in the sum.
_ROUNDING_PER_KEY = 3e-7


class KeyedLosses(NamedTuple):
    """Each event's losses, in entries that each have a key and an amount."""

    starts: np.ndarray  # Event e has the entries from starts[e] up to starts[e + 1].
    keys: np.ndarray
    amounts: np.ndarray


@kernel
def sort_by_event(
    events: np.ndarray, keys: np.ndarray, amounts: np.ndarray, event_count: int
) -> KeyedLosses:
    """Entries in order of their `events`, by a counting sort. Those of one event keep theirs."""
    starts = np.zeros(event_count + 2, np.uint32)
    for event in events:
        starts[event + 2] += 1
    for event in range(event_count):
        starts[event + 2] += starts[event + 1]
    found = KeyedLosses(starts[:-1], np.empty(len(keys), np.uint32), np.empty(len(keys)))
    # Each event's start is one place late, and moves on to its end as its entries are placed.
    for entry, event in enumerate(events):
        place = starts[event + 1]
        starts[event + 1] += 1
        found.keys[place] = keys[entry]
        found.amounts[place] = amounts[entry]
    return found


def key_shares(
    by_key: KeyedLosses, offsets: np.ndarray, totals: np.ndarray, key_count: int
) -> np.ndarray | None:
    """By key and table year, its share of the year's total; None if there are too many keys.

    Table year y has the events from `offsets[y]` up to the next.
    """
    if not 1 < key_count <= _MOST_SHARES_PER_ENTRY * by_key.keys.size / totals.size:
        return None
    shares = np.zeros((key_count, totals.size), np.float32)
    _fill_shares(by_key, offsets, totals, shares)
    return shares


@kernel
def _fill_shares(
    by_key: KeyedLosses, offsets: np.ndarray, totals: np.ndarray, shares: np.ndarray
) -> None:
    """Write what `key_shares` returns. Each sum is rounded to single precision only once."""
    starts, keys, amounts = by_key
    sums = np.zeros(len(shares))
    for year in range(len(totals)):
        for entry in range(starts[offsets[year]], starts[offsets[year + 1]]):
            sums[keys[entry]] += amounts[entry]
        for key in range(len(sums)):
            shares[key, year] = sums[key] / totals[year]
            sums[key] = 0.0


@kernel
def bound_totals(shares: np.ndarray, totals: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """A little more than each of these first years' `totals` comes to under the multipliers.

    `shares` is as `key_shares` gives it. No multiplier may be above 1.
    """
    sums = np.zeros(len(totals), np.float32)
    for key in range(len(multipliers)):
        multiplier = np.float32(multipliers[key])
        row = shares[key]
        for year in range(len(sums) if multiplier else 0):
            sums[year] += multiplier * row[year]
    bounds = np.empty(len(totals))
    for year in range(len(totals)):
        bounds[year] = totals[year] * (sums[year] + _ROUNDING_PER_KEY * len(multipliers))
    return bounds


@kernel
def weigh_years(
    years: np.ndarray,
    offsets: np.ndarray,
    by_key: KeyedLosses,
    multipliers: np.ndarray,
    event_floor: float,
    year_floor: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Work out the subject losses in some table years.

    Table year y has the events from `offsets[y]` up to the next. An event's loss is the sum, over
    its entries in `by_key`, of the amount × the key's multiplier. A year whose total is under
    `year_floor` is left out, as is an event whose loss is 0 or under `event_floor`. Returns
    the years that are left, where each one's events start, and those events' places and losses.
    """
    starts, keys, amounts = by_key
    room = 1
    for year in years:
        room += offsets[year + 1] - offsets[year]
    kept_years = np.empty(len(years), np.int64)
    kept_offsets = np.zeros(len(years) + 1, np.int64)
    places = np.empty(room, np.int64)
    losses = np.empty(room)
    count = used = 0
    for year in years:
        first, stop = np.uint64(offsets[year]), np.uint64(offsets[year + 1])
        total = 0.0
        for entry in range(starts[first], starts[stop]):
            total += amounts[entry] * multipliers[keys[entry]]
        if total < year_floor:
            continue
        for event in range(first, stop):
            loss = 0.0
            for entry in range(starts[event], starts[event + np.uint64(1)]):
                loss += amounts[entry] * multipliers[keys[entry]]
            places[used] = event
            losses[used] = loss
            used += (loss > 0) & (loss >= event_floor)
        if used > kept_offsets[count]:
            kept_years[count] = year
            count += 1
            kept_offsets[count] = used
    return kept_years[:count], kept_offsets[: count + 1], places[:used].copy(), losses[:used].copy()
