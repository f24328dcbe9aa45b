"""The limits on the size and number of a loss table's events."""

from functools import lru_cache, partial

import numpy as np

from pricing_core.events.limits import LARGE_SHARE, EventLimits, SizeRange
from pricing_core.risk.limits import most_events
from pricing_core.risk.loss_tables.event_table import EventTable
from pricing_core.risk.loss_tables.year_table import YearTable

# A year table's large loss is taken from about this many of its rows.
_SAMPLE = 2000


@lru_cache(maxsize=2)
def event_table_limits(table: EventTable) -> EventLimits | None:
    """The limits of an event table, or None if it has no losses, which its reader reports."""
    if not table.means.any():
        return None
    cumulative = np.cumsum(table.rates)
    rate = float(cumulative[-1])
    uncertain = table.alphas > 0
    # An exposure can be far above any likely loss, so a remote loss is set by the deviation.
    headroom = (table.exposures - table.means) / (table.alphas + table.betas + 1)
    remote = np.minimum(table.means + 5 * np.sqrt(table.means * headroom), table.exposures)
    most = float(table.exposures.max())
    sizes = SizeRange(
        least=0.0 if uncertain.any() else float(table.means[0]),
        large=float(table.means[np.searchsorted(cumulative, (1 - LARGE_SHARE) * rate)]),
        remote=float(remote.max()),
        practical_most=most,
        most=most,
    )
    return EventLimits((sizes,), partial(most_events, rate))


@lru_cache(maxsize=2)
def year_table_limits(table: YearTable) -> EventLimits | None:
    """The limits of a year table, or None if it has no losses, which its reader reports."""
    losses = table.losses
    most = float(losses.max())
    if not most:
        return None
    sample = np.sort(losses[:: 1 + len(losses) // _SAMPLE])
    large = float(sample[int((1 - LARGE_SHARE) * len(sample))])
    sizes = SizeRange(float(losses.min()), large, most, most, most)
    busiest = int(np.diff(table.offsets).max())
    worst_total = float(losses[: table.offsets[1]].sum())
    return EventLimits((sizes,), lambda risk_years: busiest * risk_years, worst_total)
