"""The exact engine's entry points: one price as a plan, and many that share their work."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from pydantic import BaseModel

from models.pricing import PricingRequest
from models.results import PricingResult
from pricing_core.exact.layers import LayersPricer
from pricing_core.exact.model import model_of, refusal
from pricing_core.exact.settlement import Settlement, settlement_of
from pricing_core.exact.steps import StepsPricer
from pricing_core.plan import Checkpoint, Plan, SingleStep
from pricing_core.resources import InMemory, Resources
from pricing_core.result import Estimate, result_of
from pricing_core.terms.deal import Deal, deal_of

_MOST_SECONDS = 120.0

Pricer = StepsPricer | LayersPricer


def plan_exact(deal: Deal, resources: Resources) -> Plan[PricingResult]:
    """Raises `InputError` for a deal that the engine does not cover."""
    pricer, seconds = _checked(deal, resources)

    def compute(checkpoint: Checkpoint) -> PricingResult:
        with np.errstate(all="ignore"):
            estimate = pricer.estimates(checkpoint)[0]
        return result_of(deal, estimate)

    return SingleStep(PricingResult, compute, seconds)


def check_exact(deal: Deal, resources: Resources) -> float:
    """The rough seconds that this deal takes alone. Raises `InputError` if it is not covered."""
    return _checked(deal, resources)[1]


def estimate_exactly(
    deals: Sequence[Deal], resources: Resources, checkpoint: Checkpoint
) -> list[Estimate]:
    """One estimate for each of these deals, which have passed `check_exact`."""
    names = _Names()
    families: dict[Hashable, list[int]] = defaultdict(list)
    for index, deal in enumerate(deals):
        families[_family(deal, names)].append(index)
    estimates: dict[int, Estimate] = {}
    settlements: dict[Hashable, Settlement] = {}
    with np.errstate(all="ignore"):
        for members in families.values():
            family, settled = [deals[index] for index in members], []
            for deal in family:
                checkpoint()
                key = _payment_terms(deal, names)
                if key not in settlements:
                    settlements[key] = settlement_of(deal)
                settled.append(settlements[key])
            found = _pricer(family, settled, resources).estimates(checkpoint)
            estimates.update(zip(members, found, strict=True))
    return [estimates[index] for index in range(len(deals))]


def warm() -> None:
    """Compile the kernels, or load them from disk."""
    body = {"type": "empirical", "values": [0.5, 0.7]}
    tail = {"threshold": 1, "tail_probability": 0.5, "scale": 1, "shape": 0.2}
    trigger = {"type": "steps", "steps": [{"above": 9, "principal": 0}]}
    for severity in ({"type": "exponential", "mean": 1}, {"type": "spliced", "body": body, **tail}):
        frequency = {"type": "poisson", "rate": 3}
        request = {
            "bond": {"face_value": 1, "term_years": 1, "trigger": trigger},
            "risk": {"type": "compound", "frequency": frequency, "severity": severity},
            "rates": {"type": "flat", "rate": 0},
        }
        deal = deal_of(PricingRequest.model_validate(request))
        estimate_exactly([deal], InMemory(), lambda: None)


def _checked(deal: Deal, resources: Resources) -> tuple[Pricer, float]:
    with np.errstate(all="ignore"):
        pricer = _pricer([deal], [settlement_of(deal)], resources)
    seconds = pricer.seconds
    if not seconds <= _MOST_SECONDS:
        raise refusal(
            "With so many dates, states or events the exact engine would take minutes or more."
        )
    return pricer, seconds


def _pricer(deals: Sequence[Deal], settled: Sequence[Settlement], resources: Resources) -> Pricer:
    steps = deals[0].request.bond.trigger.type == "steps"
    return (StepsPricer if steps else LayersPricer)(deals, settled, model_of(deals[0], resources))


class _Names:
    """Numbers that are equal for equal parts of requests, which hold lists and so have no hash."""

    def __init__(self) -> None:
        self._by_id: dict[int, int] = {}
        self._by_value: dict[str, int] = {}

    def __call__(self, part: BaseModel | None) -> int:
        if id(part) not in self._by_id:
            text = part.model_dump_json() if part else ""
            self._by_id[id(part)] = self._by_value.setdefault(text, len(self._by_value))
        return self._by_id[id(part)]


def _family(deal: Deal, name: _Names) -> Hashable:
    """Deals of one family share their transforms."""
    trigger = deal.request.bond.trigger
    shared = name(deal.request.risk), deal.kappa, deal.calendar
    if trigger.type == "steps":
        return shared, trigger.on_absorption is None
    return shared, name(trigger), name(deal.valuation)


def _payment_terms(deal: Deal, name: _Names) -> Hashable:
    """All that a settlement depends on, which leaves out the trigger's levels."""
    bond = deal.request.bond
    absorption = getattr(bond.trigger, "on_absorption", None)
    parts = bond.dates, bond.coupon, bond.issuer_default, absorption, deal.valuation
    numbers = bond.face_value, bond.term_years, deal.coupon_share
    return bond.trigger.type, name(deal.request.rates), *numbers, *map(name, parts)
