"""Short ways to write pricing requests, and to price them."""

from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing

EXACT = {"type": "exact"}


def priced(request, engine=EXACT, resources=None):
    parsed = PricingRequest.model_validate(request | {"engine": engine})
    return execute(plan_pricing(parsed, resources or InMemory()), threads=1)


def poisson(rate, **more):
    return {"type": "poisson", "rate": rate, **more}


def gamma(shape, scale=1.0):
    return {"type": "gamma", "shape": shape, "scale": scale}


def empirical(*values):
    return {"type": "empirical", "values": list(values)}


def compound(frequency, severity, **more):
    return {"type": "compound", "frequency": frequency, "severity": severity, **more}


def binary(above, **more):
    """Everything is lost once total loss exceeds this."""
    return {"type": "steps", "steps": [{"above": above, "principal": 0}], **more}


def layer(basis, attachment, exhaustion, **more):
    levels = {"attachment": attachment, "exhaustion": exhaustion}
    return {"type": "layer", "basis": basis, **levels, **more}


def request(trigger, risk, term=1, rate=0.0, valuation=None, **terms):
    """A bond with a face value of 1."""
    bond = {"face_value": 1, "term_years": term, "trigger": trigger, **terms}
    rates = {"type": "flat", "rate": rate}
    return {"bond": bond, "risk": risk, "rates": rates, "valuation": valuation}


def falls_short(result):
    return any(warning.code == "accuracy_not_reached" for warning in result.warnings)


def assert_bounded(result, price, reference_error=1e-12):
    """The bound holds, and meets its target, on a bond with a face value of 1."""
    assert abs(result.price - price) <= result.error_bound + reference_error
    assert result.error_bound <= 1e-6
    assert not falls_short(result)
