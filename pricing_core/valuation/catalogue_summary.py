"""What a hazard catalogue's events would cost a whole bond in a year, in all and by zone."""

import numpy as np

from models.hazard import CatalogueSummary, LossInterval, PayingEvent, ZoneLoss, ZoneReading
from pricing_core.risk.hazard.catalogue import HazardCatalogue
from pricing_core.risk.hazard.write_downs import WriteDownTable

_MOST_EVENTS = 1000
_MOST_ZONES_OF_EVENT = 20
_RESAMPLES = 10_000
# Years with a loss are resampled in at most this many groups of similar ones.
_MOST_GROUPS = 64
# The face value is cut into this many cells, to find how much of it earlier events have taken.
_CELLS = 1 << 14


def catalogue_summary(
    catalogue: HazardCatalogue, table: WriteDownTable, years: int | None, face_value: float
) -> CatalogueSummary:
    """The summary of a catalogue of so many `years`, or with None, of events with rates."""
    interval = None
    if years:
        charges, annual_losses = _charges_by_year(catalogue, table)
        charges /= years
        interval = resampled_interval(annual_losses, years, table.payouts.greatest_amount)
    else:
        assert catalogue.rates is not None
        charges = _charges_by_rate(catalogue.rates[table.events], table.write_downs)
    payouts = table.payouts
    # An event's zones share its charge in proportion to their amounts.
    event_of = table.events.searchsorted(payouts.events)
    shares = payouts.amounts / np.bincount(event_of, payouts.amounts)[event_of]
    losses = np.bincount(payouts.zones, shares * charges[event_of], len(payouts.names))
    counts = np.bincount(payouts.zones, minlength=len(payouts.names))
    by_zone = zip(payouts.names, losses, counts.tolist(), payouts.worst_readings, strict=True)
    return CatalogueSummary(
        rows=len(catalogue.row_events),
        events=len(catalogue.starts),
        missing_measures=catalogue.missing_measures,
        annual_expected_loss=min(charges.sum(), 1.0),
        annual_expected_loss_interval=interval,
        by_zone=[
            ZoneLoss(
                name=name,
                annual_expected_loss=loss,
                paying_events=events,
                worst_reading=None if np.isnan(worst) else worst,
            )
            for name, loss, events, worst in by_zone
        ],
        paying_event_count=len(table.events),
        paying_events=_paying_events(catalogue, table, face_value),
    )


def listed_events(catalogue: HazardCatalogue, table: WriteDownTable) -> np.ndarray:
    """The places in `table` of the events that a result lists, in order of time."""
    places = np.sort(np.argsort(-table.write_downs, kind="stable")[:_MOST_EVENTS])
    events = table.events[places]
    years = np.zeros(len(events)) if catalogue.years is None else catalogue.years[events]
    return places[np.lexsort((catalogue.starts[events], years))]


def resampled_interval(losses: np.ndarray, years: int, greatest: float) -> LossInterval:
    """A 90% interval for the mean annual loss. `losses` are those of the years that have one.

    Each resample gives the years random weights (Rubin's Bayesian bootstrap). A short record may
    hold no bad year at all, so half a year without loss is added, and half a year that loses the
    `greatest` payout. For an all-or-nothing bond that gives Jeffreys's interval for a proportion.
    """
    groups = np.array_split(np.sort(losses), min(len(losses), _MOST_GROUPS)) if losses.size else []
    values = [0.0, losses.max(initial=greatest), *(group.mean() for group in groups)]
    sizes = [years - len(losses) + 0.5, 0.5, *map(len, groups)]
    means = np.random.default_rng(0).dirichlet(sizes, _RESAMPLES) @ values
    low, high = np.quantile(means, [0.05, 0.95]).tolist()
    mean = float(losses.sum()) / years
    return LossInterval(low=min(low, mean), high=min(max(high, mean), 1.0))


def _charges_by_year(
    catalogue: HazardCatalogue, table: WriteDownTable
) -> tuple[np.ndarray, np.ndarray]:
    """What each event takes of the principal that its year has left, and each year's total."""
    assert catalogue.years is not None
    years = catalogue.years[table.events]
    order = np.lexsort((catalogue.starts[table.events], years))
    _, firsts, year_of = np.unique(years[order], return_index=True, return_inverse=True)
    write_downs = table.write_downs[order]
    earlier = np.cumsum(write_downs) - write_downs
    charges = np.empty(len(order))
    charges[order] = np.minimum(write_downs, (1 - (earlier - earlier[firsts][year_of])).clip(0))
    return charges, np.bincount(year_of, charges[order])


def _charges_by_rate(rates: np.ndarray, write_downs: np.ndarray) -> np.ndarray:
    """The mean that each Poisson event takes in a year, of the principal that others have left.

    An event with write-down w takes min(w, 1 − S), or nothing, where S is the total before it. At
    a random time of the year S has the transform (exp(z) − 1) / z, with z = Σ rate × (φ − 1) and φ
    the transform of an event's write-down. Each is shared between two cells, to keep its mean.
    """
    size = 4 * _CELLS
    cells, above = np.divmod(write_downs * _CELLS, 1)
    masses = np.bincount(cells.astype(int), rates * (1 - above), size)
    masses = masses + np.bincount(cells.astype(int) + 1, rates * above, size)
    # Damping keeps totals beyond the transform's length from wrapping round.
    damping = np.exp(-20 * np.arange(size) / size)
    z = np.fft.rfft(masses * damping) - rates.sum()
    z[np.abs(z) < 1e-100] = 1e-100
    before = (np.fft.irfft(np.expm1(z) / z) / damping)[:_CELLS]
    # The k-th cell of a write-down is paid if S is at most 1 less k cells.
    taken = np.append(0, np.cumsum(np.cumsum(before)[::-1].clip(0, 1))) / _CELLS
    return rates * np.interp(write_downs * _CELLS, np.arange(_CELLS + 1), taken)


def _paying_events(
    catalogue: HazardCatalogue, table: WriteDownTable, face_value: float
) -> list[PayingEvent]:
    payouts = table.payouts
    places = listed_events(catalogue, table)
    events = table.events[places]
    firsts, stops = (payouts.events.searchsorted(events, side) for side in ("left", "right"))
    found = []
    for identity, place, first, stop in zip(
        catalogue.identities(events), places, firsts, stops, strict=True
    ):
        zones = [
            ZoneReading(
                zone=payouts.names[payouts.zones[entry]],
                reading=payouts.readings[entry],
                write_down=payouts.amounts[entry],
            )
            for entry in range(first, stop)[:_MOST_ZONES_OF_EVENT]
        ]
        event = PayingEvent(
            **identity,
            zone=zones[0].zone,
            reading=zones[0].reading,
            write_down=table.write_downs[place],
            amount=table.write_downs[place] * face_value,
            zones=zones if zones[1:] else None,
        )
        found.append(event)
    return found
