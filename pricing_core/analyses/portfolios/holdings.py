"""One holding's contract over the portfolio's year, and what its risk's events cost it."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import MAIN, Block
from pricing_core._numerics.jit import kernel
from pricing_core.contract.terms import Contract
from pricing_core.engines import loss_profile
from pricing_core.engines.monte_carlo.histogram import NO_HISTOGRAMS
from pricing_core.engines.monte_carlo.triggers.base import Breakdown
from pricing_core.engines.monte_carlo.triggers.kernel_set import kernel_class
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.model import WITHIN_ROUNDING

# A smaller fraction of principal than this is what rounding has left of no loss.
_ROUNDING = 1e-13
_NOTHING = np.empty((0, 0))
_NO_SHUFFLES = np.empty((0, 1))


class RiskYears(NamedTuple):
    """A risk's events in some years, each of which is a path with a single time step."""

    events: EventSet
    totals: np.ndarray  # By year, as is the next. Both are −1 for a year without events.
    largest: np.ndarray
    # The times at which `events.diffusion` gives the Brownian term, after a 0 for the year's start.
    diffusion_times: np.ndarray

    @classmethod
    def from_events(cls, events: EventSet, diffusion_times: np.ndarray) -> "RiskYears":
        return cls(events, *_year_sizes(events.offsets, events.losses), diffusion_times)


class HoldingLosses(NamedTuple):
    """What a holding loses in those of some years in which it loses anything."""

    years: np.ndarray  # Their places among the years given.
    fractions: np.ndarray  # Of the principal outstanding.
    by_peril: np.ndarray  # The same by peril and year. It has no rows if the risk has one peril.


class HeldBond:
    """A contract cut to the portfolio's year, with the trigger kernel that a price would use.

    `year_length` is that year's length on the clock of the risk's events. A bond without dates has
    no leap day, so its own clock may run a little slower.
    """

    def __init__(self, contract: Contract, traits: EventTraits, year_length: float) -> None:
        self.whole_contract = contract
        self.contract = contract = contract.cut_short(contract.first_year_end)
        calendar = contract.calendar
        timeline = Timeline.covering(calendar, contract.schedule.ends)
        kind = kernel_class(contract.trigger)
        self._kernel = kind(kind.shared_terms(contract), [contract], timeline)
        [profile_map] = self._kernel.profile_maps
        lost = profile_map.matrix[loss_profile.LOST] / contract.state.principal
        self._loss_rows = [(profile_map.rows[k], lost[k]) for k in lost.nonzero()[0].tolist()]
        self._peril_count = len(traits.perils) if len(traits.perils) > 1 else 0
        self._stretch = year_length / calendar.one_year

        # Its time steps on the events' clock, cut to the time on risk.
        self.boundaries = timeline.on_risk(timeline.boundaries) * self._stretch
        start, end = self.boundaries[[0, -1]].tolist()
        self.on_risk = not contract.wiped_out and max(start, 0.0) + SAME_TIME < end
        self.on_risk_all_year = start <= SAME_TIME and end >= year_length - SAME_TIME
        # An event belongs to the first step whose edge is at or after its time.
        self._edges = self.boundaries + SAME_TIME
        self._edges[self.boundaries <= SAME_TIME] = -np.inf
        self._edges[self.boundaries >= year_length - SAME_TIME] = np.inf
        is_one_step = self.on_risk_all_year and timeline.step_count == 1
        in_order = Columns.ORDER in self._kernel.columns or self._peril_count > 0
        self.needs_times = in_order or not is_one_step

        skippable = self._kernel.skippable
        self.event_floor = skippable.event_floor
        self.year_floor = max(skippable.year_floor, skippable.term_floor)
        self._sees_every_year = traits.diffusion or skippable.absorption_matters
        self.year_seconds = 1e-9 * self._kernel.path_nanoseconds

    def losses(self, years: RiskYears) -> HoldingLosses:
        """Run the trigger on those of the years that could reach it."""
        if self._sees_every_year:
            chosen = np.arange(len(years.totals))
        else:
            floors = self.year_floor * WITHIN_ROUNDING, self.event_floor * WITHIN_ROUNDING
            chosen = ((years.totals >= floors[0]) & (years.largest >= floors[1])).nonzero()[0]
        count = len(chosen)
        by_peril = np.zeros((self._peril_count, count))
        fractions = np.zeros(count)
        if count:
            block = Block(np.uint64(0), MAIN, 0, count, 1, _NO_SHUFFLES)
            events = self._own_events(years, chosen).with_columns(self._kernel.columns, block)
            sums = np.zeros((self._kernel.row_count, len(self.boundaries) - 1, count))
            breakdown = Breakdown(_NOTHING, by_peril)
            self._kernel.apply(block, events, np.ones(count), sums, NO_HISTOGRAMS, breakdown)
            for row, coefficient in self._loss_rows:
                fractions += coefficient * sums[row, -1]
        hit = (fractions > _ROUNDING).nonzero()[0]
        by_peril = by_peril.take(hit, axis=1) / self.contract.state.principal
        return HoldingLosses(chosen[hit], np.minimum(fractions[hit], 1.0), by_peril)

    def _own_events(self, years: RiskYears, chosen: np.ndarray) -> EventSet:
        """The chosen years' events that fall while the bond is on risk, on its own time steps."""
        events = years.events
        floor = self.event_floor * WITHIN_ROUNDING
        offsets, places = _select(
            events.offsets, chosen, events.losses, events.times, floor, self._edges
        )

        def taken(column: np.ndarray) -> np.ndarray:
            return column.take(places) if len(column) else column

        own = EventSet(offsets, taken(events.losses), perils=taken(events.perils))
        if Columns.TIMES in self._kernel.columns:
            own = own._replace(times=taken(events.times) / self._stretch)
        if len(events.indicators):
            indicators = events.indicators.take(places, axis=1)
            own = own._replace(indicators=indicators, counts=np.diff(offsets))
        if len(events.absorption_times):
            times = events.absorption_times[chosen]
            on_risk = (self._edges[0] < times) & (times <= self._edges[-1])
            own = own._replace(absorption_times=np.where(on_risk, times / self._stretch, np.inf))
        if len(events.diffusion):
            columns = years.diffusion_times.searchsorted(self.boundaries - SAME_TIME)
            levels = np.pad(events.diffusion[chosen], ((0, 0), (1, 0))).take(columns, axis=1)
            own = own._replace(diffusion=levels[:, 1:] - levels[:, :1])
        return own


@kernel
def _year_sizes(offsets: np.ndarray, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each path's total loss and its largest event, in a set with one time step.

    Both are −1 for a path without events, and 0 if its events have indicators and no `losses`.
    """
    totals = np.empty(len(offsets))
    largest = np.empty(len(offsets))
    for path in range(len(offsets)):
        start, stop = offsets[path, 0], offsets[path, 1]
        total = most = 0.0 if stop > start else -1.0
        for event in range(start, min(stop, len(losses))):
            total += losses[event]
            most = max(most, losses[event])
        totals[path] = total
        largest[path] = most
    return totals, largest


@kernel
def _select(
    offsets: np.ndarray,
    paths: np.ndarray,
    losses: np.ndarray,
    times: np.ndarray,
    floor: float,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Sort some paths' events into a bond's time steps. Returns new offsets, and the old places.

    `offsets`, `losses` and `times` are those of an `EventSet` with one time step. Step s takes the
    events after `edges[s]` and up to `edges[s + 1]`. Those outside every step, or with a loss
    under `floor`, are dropped. Without `times` every event counts as at time 0.
    """
    room = 1
    for path in paths:
        room += offsets[path, 1] - offsets[path, 0]
    new_offsets = np.empty((len(paths), len(edges)), np.int32)
    places = np.empty(room, np.int64)
    used = 0
    for row, path in enumerate(paths):
        event, stop = offsets[path, 0], offsets[path, 1]
        for boundary, edge in enumerate(edges):
            while event < stop and (times[event] if len(times) else 0.0) <= edge:
                places[used] = event
                used += boundary > 0 and (len(losses) == 0 or losses[event] >= floor)
                event += 1
            new_offsets[row, boundary] = used
    return new_offsets, places[:used]
