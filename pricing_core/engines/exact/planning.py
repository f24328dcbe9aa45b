"""The exact engine's entry points: one bond, and many bonds that share their work."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Protocol

from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import Trigger
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines.exact.equivalent_layer import RESTATEMENTS
from pricing_core.engines.exact.error_bound import PaymentTimeline
from pricing_core.engines.exact.exact_risk import (
    listed_years,
    numerical_guard,
    refusal,
    restate_risk,
)
from pricing_core.engines.exact.layers import LayersPricer
from pricing_core.engines.exact.steps import BOND_SECONDS, StepsPricer
from pricing_core.engines.inputs import EventBasis, PricingInputs
from pricing_core.engines.result import EngineResult

_MOST_SECONDS = 120.0
# Pricers that were built for a check are kept up to this much work, which bounds their memory.
_MOST_KEPT_SECONDS = 0.5

_Transforms = type[StepsPricer | LayersPricer]
_Member = tuple[int, Contract, PaymentTimeline]  # A bond of a batch, with its number first.

# The triggers that this engine can price by transforms, and how.
_PRICERS: dict[type[Trigger], _Transforms] = {Steps: StepsPricer}
_PRICERS |= dict.fromkeys(RESTATEMENTS, LayersPricer)


class Pricer(Protocol):
    """Prices some contracts that share their work."""

    @property
    def seconds(self) -> float:
        """The rough cost of `results`, for limits and for the queue."""

    @property
    def likely_seconds(self) -> float:
        """The cost that `auto` goes by. It is infinite if a simulation may be more accurate."""

    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """A result for each contract, in order."""


class _SharedWork(NamedTuple):
    """All that a pricer's transforms depend on. Bonds that agree on it are priced together."""

    basis: EventBasis
    pricer: _Transforms | None  # None for a trigger that the engine cannot price.
    terms: Hashable


@numerical_guard()
def checked_pricer(bond: PricingInputs, resources: Resources) -> Pricer:
    """The pricer of one bond. Raises `InputError` for a bond that the engine cannot price."""
    timeline = PaymentTimeline.for_bond(bond)
    pricer = _build_pricer(_shared_work(bond, resources), [bond.contract], [timeline], resources)
    _bounded_seconds(pricer)
    return pricer


def exact_checker(resources: Resources, likely: bool = False) -> Callable[[PricingInputs], float]:
    """A function that checks each of many bonds in turn, and gives the rough seconds that it adds.

    A bond that shares the work of an earlier one adds almost none. If `likely`, the seconds are
    a pricer's `likely_seconds`.
    """
    checked: set[tuple[_SharedWork, Hashable]] = set()

    def check(bond: PricingInputs) -> float:
        key = _shared_work(bond, resources), bond.payments_key
        if key in checked:
            return BOND_SECONDS
        pricer = checked_pricer(bond, resources)
        checked.add(key)
        return pricer.likely_seconds if likely else pricer.seconds

    return check


class BatchPricer:
    """Prices many bonds, with one pricer for each set of them that shares its work."""

    @numerical_guard()
    def __init__(
        self,
        bonds: Sequence[PricingInputs],
        resources: Resources,
        checkpoint: Checkpoint = lambda: None,
    ) -> None:
        self._resources = resources
        self._sharing: dict[_SharedWork, list[_Member]] = defaultdict(list)
        self._built: dict[_SharedWork, Pricer] = {}
        timelines: dict[Hashable, PaymentTimeline] = {}
        for number, bond in enumerate(bonds):
            timeline = timelines.get(bond.payments_key)
            if timeline is None:
                checkpoint()
                timeline = timelines[bond.payments_key] = PaymentTimeline.for_bond(bond)
            self._sharing[_shared_work(bond, resources)].append((number, bond.contract, timeline))

    @numerical_guard()
    def check(self) -> float:
        """Check the bonds together, and give the rough cost of `results`.

        This is quicker than `exact_checker`, but its `InputError` does not say which bond is at
        fault. It also refuses bonds that are too slow only when taken together.
        """
        seconds = 0.0
        for shared in self._sharing:
            pricer = self._pricer(shared)
            seconds += _bounded_seconds(pricer)
            if seconds <= _MOST_KEPT_SECONDS:
                self._built[shared] = pricer
        return seconds

    @numerical_guard()
    def results(self, checkpoint: Checkpoint) -> list[EngineResult]:
        """A result for each bond, in order. The bonds must have been checked."""
        results: dict[int, EngineResult] = {}
        for shared, members in self._sharing.items():
            found = self._pricer(shared).results(checkpoint)
            results.update(zip((number for number, _, _ in members), found, strict=True))
        return [results[number] for number in range(len(results))]

    def _pricer(self, shared: _SharedWork) -> Pricer:
        _, contracts, timelines = zip(*self._sharing[shared], strict=True)
        built = self._built.pop(shared, None)
        return built or _build_pricer(shared, contracts, timelines, self._resources)


def price_exactly(
    bonds: Sequence[PricingInputs], resources: Resources, checkpoint: Checkpoint
) -> list[EngineResult]:
    """A result for each of these bonds, which have been checked."""
    return BatchPricer(bonds, resources, checkpoint).results(checkpoint)


def _bounded_seconds(pricer: Pricer) -> float:
    if not pricer.seconds <= _MOST_SECONDS:
        raise refusal(
            "With so many dates, states or events the exact engine would take minutes or more."
        )
    return pricer.seconds


def _shared_work(bond: PricingInputs, resources: Resources) -> _SharedWork:
    pricer = _PRICERS.get(type(bond.contract.trigger))
    terms: Hashable = pricer.shared_terms(bond.contract) if pricer else None
    if listed_years(bond.risk, resources):  # Each bond is then priced by itself.
        terms = bond
    return _SharedWork(bond.event_basis, pricer, terms)


def _build_pricer(
    shared: _SharedWork,
    contracts: Sequence[Contract],
    payment_timelines: Sequence[PaymentTimeline],
    resources: Resources,
) -> Pricer:
    if years := listed_years(shared.basis.risk, resources):
        # This imports the readers of loss tables, which would slow the first price of any model.
        from pricing_core.engines.exact.year_tables.pricer import YearTablePricer

        return YearTablePricer(contracts[0], payment_timelines[0], years)
    risk = restate_risk(shared.basis.risk, shared.basis.kappa, resources)
    if shared.pricer is None:
        raise refusal("The exact engine has no method for this type of trigger.")
    return shared.pricer(shared.terms, contracts, payment_timelines, risk)
