"""The trigger kernels that one simulation feeds, whatever mix of triggers its contracts have."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import Trigger
from pricing_core.contract.triggers.event_tiers import EventTiers
from pricing_core.contract.triggers.layer import Layer
from pricing_core.contract.triggers.multi_indicator import MultiIndicator
from pricing_core.contract.triggers.steps import Steps
from pricing_core.contract.triggers.zones import Zones
from pricing_core.engines.monte_carlo.histogram import NO_HISTOGRAMS
from pricing_core.engines.monte_carlo.triggers.base import Breakdown, TriggerKernel
from pricing_core.engines.monte_carlo.triggers.event_tiers import EventTiersKernel
from pricing_core.engines.monte_carlo.triggers.layer import LayerKernel
from pricing_core.engines.monte_carlo.triggers.multi_indicator import MultiIndicatorKernel
from pricing_core.engines.monte_carlo.triggers.plain import PlainKernel
from pricing_core.engines.monte_carlo.triggers.steps import StepsKernel
from pricing_core.engines.monte_carlo.triggers.zones import ZonesKernel
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents

_NO_BREAKDOWN = Breakdown()
_COMPILED_KERNELS: dict[type[Trigger], type[TriggerKernel]] = {
    Steps: StepsKernel,
    Layer: LayerKernel,
    EventTiers: EventTiersKernel,
    MultiIndicator: MultiIndicatorKernel,
    Zones: ZonesKernel,
}


def kernel_class(trigger: Trigger) -> type[TriggerKernel]:
    """The trigger's compiled kernel, or else the one that runs its plain rule."""
    return _COMPILED_KERNELS.get(type(trigger), PlainKernel)


def path_terms(contract: Contract) -> Hashable:
    """All that a contract's path sums depend on, given its calendar.

    Contracts that differ only in face value, maturity, coupon rate or issuer default agree on it.
    """
    schedule = contract.schedule
    periods = contract.coupon and (schedule.per_year, schedule.first_coupon, schedule.end_of_month)
    return contract.trigger, contract.state, periods


class KernelSet:
    """Shares out the contracts among kernels, whose rows of path sums follow one another.

    If `separate`, kernel k serves contract k alone, and fills its histograms and its breakdown,
    whose sums follow all the kernels' rows. If not, contracts share a kernel where they can, and
    those with equal `path_terms` share their rows too.
    """

    def __init__(
        self, contracts: Sequence[Contract], timeline: Timeline, separate: bool, events: EventTraits
    ) -> None:
        keys = [number if separate else path_terms(each) for number, each in enumerate(contracts)]
        # Of contracts that share their rows, the longest has all the coupon periods of the others.
        longest: dict[Hashable, Contract] = {}
        for key, contract in zip(keys, contracts, strict=True):
            if longest.setdefault(key, contract).schedule.maturity < contract.schedule.maturity:
                longest[key] = contract
        batches = defaultdict(list)
        for key, contract in longest.items():
            kind = kernel_class(contract.trigger)
            batches[kind, kind.shared_terms(contract), separate and key].append(key)

        self.kernels: list[TriggerKernel] = []
        self.row_count = 0
        maps = {}
        for (kind, shared, _), batch in batches.items():
            kernel = kind(shared, [longest[key] for key in batch], timeline)
            for key, own in zip(batch, kernel.profile_maps, strict=True):
                maps[key] = replace(own, rows=own.rows + self.row_count)
            self.kernels.append(kernel)
            self.row_count += kernel.row_count
        self.profile_maps = [maps[key] for key in keys]  # One for each contract.
        self.skippable = SkippableEvents.common_to(kernel.skippable for kernel in self.kernels)
        self.columns = reduce(or_, (kernel.columns for kernel in self.kernels))
        # By separate contract: the numbers of the path sums that make up its `Breakdown`.
        self.breakdowns: list[tuple[range, range]] = []
        first = self.row_count * timeline.step_count
        for contract, kernel in zip(contracts, self.kernels, strict=False) if separate else ():
            years = len(contract.years_on_risk)
            # If a path has only one write-down, its year is that of the attachment.
            if years < 2 or (kernel.loses_once() and not events.diffusion):
                years = 0
            last = first + years + len(events.perils)
            self.breakdowns.append((range(first, first + years), range(first + years, last)))
            first = last
        self.row_count = math.ceil(first / timeline.step_count)
        if separate and events.perils:
            self.columns |= Columns.ORDER | Columns.PERILS
        self._fills_columns = self.columns not in Columns.ORDER
        self.path_nanoseconds = sum(kernel.path_nanoseconds for kernel in self.kernels)

    def path_sums(
        self, block: Block, events: EventSet, weights: np.ndarray, histograms: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Apply every kernel to the events. Returns the path sums, numbered row by row, by group.

        `histograms` is empty, or has those of each separate contract. Breakdowns go with them.
        """
        if self._fills_columns:
            events = events.with_columns(self.columns, block)
        path_sums = np.zeros((self.row_count, events.offsets.shape[1] - 1, block.groups))
        numbered = path_sums.reshape(-1, block.groups)
        first = 0
        for number, kernel in enumerate(self.kernels):
            own = histograms[number] if histograms else NO_HISTOGRAMS
            breakdown = _NO_BREAKDOWN
            if histograms and any(parts := self.breakdowns[number]):
                breakdown = Breakdown(*[numbered[part.start : part.stop] for part in parts])
            rows = path_sums[first : first + kernel.row_count]
            kernel.apply(block, events, weights, rows, own, breakdown)
            first += kernel.row_count
        return numbered
