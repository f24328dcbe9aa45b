"""Synthetic portfolios, and a way to run them."""

import numpy as np

from models.decomposition import DecompositionRequest
from pricing_core.analyses.decomposition.planning import plan_decomposition
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from tests.reference import load_case


def houses(**changes):
    """The four-house reference request."""
    return load_case("decomposition-four-houses")["request"] | changes


def plan(request, **tables):
    return plan_decomposition(DecompositionRequest.model_validate(request), InMemory(tables))


def decompose(request, **tables):
    return execute(plan(request, **tables))


def codes(result):
    return [warning.code for warning in result.warnings]


def random_portfolio(seed, count):
    random = np.random.default_rng(seed)
    curves = [
        {
            "name": f"curve {size}",
            "points": [
                {"intensity": intensity, "mean": mean, "std": random.uniform(0.01, 0.2)}
                for intensity, mean in zip(
                    np.sort(random.uniform(-1, 3, size)), np.sort(random.random(size)), strict=True
                )
            ],
        }
        for size in (1, 2, 9)
    ]
    buildings = [
        {
            "id": f"b{index}",
            "value": random.uniform(1e5, 1e6),
            "elevation": random.uniform(3, 8),
            "curve": curves[index % 3]["name"],
        }
        for index in range(count)
    ]
    return houses(curves=curves, buildings=buildings)
