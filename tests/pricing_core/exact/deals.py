"""Short ways to write pricing requests, and to price them."""

from models.pricing import PricingRequest
from pricing_core.plan import execute
from pricing_core.pricing import plan_pricing
from pricing_core.resources import InMemory

EXACT = {"type": "exact"}


def priced(request, engine=EXACT, resources=None):
    parsed = PricingRequest.model_validate(request | {"engine": engine})
    return execute(plan_pricing(parsed, resources or InMemory()), threads=1)
