"""The exact engine's entry points: one price as a plan, and many that share their work."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import numpy as np
from pydantic import BaseModel

from models.pricing import PricingRequest
from models.results import PricingResult
from pricing_core.common.plan import Checkpoint, Plan, SingleStep
from pricing_core.common.resources import InMemory, Resources
from pricing_core.contract.terms import Deal, deal_of
from pricing_core.engines.exact.layers import LayersPricer
from pricing_core.engines.exact.model import model_of, refusal
from pricing_core.engines.exact.settlement import Settlement, settlement_of
from pricing_core.engines.exact.steps import DEAL_SECONDS, StepsPricer
from pricing_core.valuation.result import Estimate, result_of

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


def exact_checker(resources: Resources) -> Callable[[Deal], float]:
    """`check_exact` for many deals: one that shares an earlier one's work adds almost none."""
    names, checked = _Names(), set()

    def check(deal: Deal) -> float:
        key = _family(deal, names), _payment_terms(deal, names)
        seconds = DEAL_SECONDS if key in checked else check_exact(deal, resources)
        checked.add(key)
        return seconds

    return check


def estimate_exactly(
    deals: Sequence[Deal], resources: Resources, checkpoint: Checkpoint
) -> list[Estimate]:
    """One estimate for each of these deals, which have passed `check_exact`."""
    if len(deals) == 1:
        with np.errstate(all="ignore"):
            return _pricer(deals, [settlement_of(deals[0])], resources).estimates(checkpoint)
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
    plain, spliced = {"type": "exponential", "mean": 1}, {"type": "spliced", "body": body, **tail}
    states = [{"name": "only", "rate": 3, "severity": spliced}]
    for risk in (
        {"type": "compound", "frequency": {"type": "poisson", "rate": 3}, "severity": plain},
        {"type": "semi_markov", "states": states, "transitions": [[1]]},
    ):
        bond = {"face_value": 1, "term_years": 1, "trigger": trigger}
        request = {"bond": bond, "risk": risk, "rates": {"type": "flat", "rate": 0}}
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
        # Each part is held, so that its id cannot pass to another.
        self._by_id: dict[int, tuple[int, BaseModel | None]] = {}
        self._by_value: dict[str, int] = {}

    def __call__(self, part: BaseModel | None) -> int:
        if id(part) not in self._by_id:
            text = part.model_dump_json() if part else ""
            self._by_id[id(part)] = self._by_value.setdefault(text, len(self._by_value)), part
        return self._by_id[id(part)][0]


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
    terms = bond.face_value, bond.term_years, bond.dates, bond.coupon, bond.issuer_default
    state = deal.coupon_share, name(deal.valuation)
    return bond.trigger.type, absorption, terms, state, name(deal.request.rates)
