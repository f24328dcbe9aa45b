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


def sort_by_event(
    events: np.ndarray, keys: np.ndarray, amounts: np.ndarray, event_count: int
) -> KeyedLosses:
    """Entries in order of their `events`. Those of one event keep theirs."""
    # NumPy's large arrays are quicker to fill than a kernel's own, since they get huge pages.
    starts = np.zeros(event_count + 2, np.uint32)
    found = KeyedLosses(starts, np.empty(len(keys), np.uint32), np.empty(len(keys)))
    _counting_sort(events, keys, amounts, found)
    return found._replace(starts=starts[:-1])


@kernel
def _counting_sort(
    events: np.ndarray, keys: np.ndarray, amounts: np.ndarray, found: KeyedLosses
) -> None:
    """Fill `found` for `sort_by_event`. Its `starts` must be zeros, with one to spare."""
    starts = found.starts
    for event in events:
        starts[event + 2] += 1
    for event in range(len(starts) - 2):
        starts[event + 2] += starts[event + 1]
    # Each event's start is one place late, and moves on to its end as its entries are placed.
    for entry, event in enumerate(events):
        place = starts[event + 1]
        starts[event + 1] += 1
        found.keys[place] = keys[entry]
        found.amounts[place] = amounts[entry]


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
def list_events(
    years: np.ndarray, offsets: np.ndarray, sizes: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """List the events of some table years whose `sizes` are at least `least`.

    Table year y has the events from `offsets[y]` up to the next. Returns where each year's events
    start in the list, with its length last, and the list of their places.
    """
    room = 1
    for year in years:
        room += offsets[year + 1] - offsets[year]
    starts = np.zeros(len(years) + 1, np.int64)
    places = np.empty(room, np.int64)
    used = np.uint64(0)
    for number, year in enumerate(years):
        for event in range(np.uint64(offsets[year]), np.uint64(offsets[year + 1])):
            places[used] = event
            used += np.uint64(least == 0 or sizes[event] >= least)
        starts[number + 1] = used
    return starts, places[:used]


@kernel
def weigh_years(
    years: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    by_key: KeyedLosses,
    multipliers: np.ndarray,
    event_floor: float,
    year_floor: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Work out the subject losses of the events that `list_events` gave for these years.

    An event's loss is the sum, over its entries in `by_key`, of the amount × the key's multiplier.
    An event whose loss is 0 or under `event_floor` is left out, as is a year whose other events add
    up to less than `year_floor`. Returns the years that are left, where each one's events start,
    and those events' places and losses. `places` is overwritten.
    """
    starts, keys, amounts = by_key
    losses = np.empty(len(places))
    # A loop of its own lets many reads from the table overlap.
    for event in range(len(places)):
        place = np.uint64(places[event])
        loss = 0.0
        for entry in range(starts[place], starts[place + np.uint64(1)]):
            loss += amounts[entry] * multipliers[keys[entry]]
        losses[event] = loss
    kept_years = np.empty(len(years), np.int64)
    kept_offsets = np.zeros(len(years) + 1, np.int64)
    count = 0
    for number, year in enumerate(years):
        first = used = np.uint64(kept_offsets[count])
        total = 0.0
        for event in range(np.uint64(offsets[number]), np.uint64(offsets[number + 1])):
            loss = losses[event]
            counts = (loss > 0) & (loss >= event_floor)
            places[used] = places[event]
            losses[used] = loss
            used += np.uint64(counts)
            total += loss * counts
        kept_years[count] = year
        kept_offsets[count + 1] = used
        count += int((used > first) & (total >= year_floor))
    end = kept_offsets[count]
    return kept_years[:count], kept_offsets[: count + 1], places[:end], losses[:end]
