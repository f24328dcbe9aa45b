"""Each family beside scipy's version of it."""

import math

from pydantic import TypeAdapter
from scipy import stats

from models.severity import Severity

severity = TypeAdapter(Severity).validate_python

FAMILIES = [
    ({"type": "lognormal", "mu": 2.86, "sigma": 1.26}, stats.lognorm(1.26, scale=math.exp(2.86))),
    ({"type": "lognormal", "mu": 0, "sigma": 20}, stats.lognorm(20)),
    ({"type": "exponential", "mean": 3e9}, stats.expon(scale=3e9)),
    ({"type": "gamma", "shape": 0.3, "scale": 3}, stats.gamma(0.3, scale=3)),
    ({"type": "weibull", "shape": 0.5, "scale": 1e-3}, stats.weibull_min(0.5, scale=1e-3)),
    # A positive shape is a heavy tail, which scipy writes with the opposite sign.
    ({"type": "gev", "location": 50, "scale": 10, "shape": 0.3}, stats.genextreme(-0.3, 50, 10)),
    ({"type": "gev", "location": 50, "scale": 10, "shape": 0}, stats.gumbel_r(50, 10)),
    ({"type": "gpd", "threshold": 8, "scale": 2, "shape": -0.4}, stats.genpareto(-0.4, 8, 2)),
    ({"type": "gpd", "scale": 2, "shape": 1.5}, stats.genpareto(1.5, 0, 2)),
    ({"type": "burr", "c": 2, "k": 0.7, "scale": 5}, stats.burr12(2, 0.7, scale=5)),
]
