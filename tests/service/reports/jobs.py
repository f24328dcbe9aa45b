"""A finished job of every kind, and of every type of fit. All the data is synthetic."""

import datetime
import json
from functools import cache
from pathlib import Path

import numpy as np

from pricing_core.common.fits import fill_calibrations
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from service.kinds import KINDS
from tests.reference import load_case

LAYER = {
    "bond": {
        "face_value": 100,
        "term_years": 3,
        "trigger": {"type": "layer", "basis": "occurrence", "attachment": 900, "exhaustion": 1500},
        "coupon": {"type": "floating", "spread": 0.045, "per_year": 4},
    },
    "risk": {
        "type": "compound",
        "frequency": {"type": "poisson", "rate": 1.7},
        "severity": {"type": "lognormal", "mu": 4.2, "sigma": 1.2},
    },
    "rates": {"type": "flat", "rate": 0.04},
}
FITTED = LAYER | {
    "risk": {"type": "calibrated", "calibration_id": "storms"},
    "bond": LAYER["bond"] | {"trigger": LAYER["bond"]["trigger"] | {"attachment": 400}},
    "spread_models": [{"type": "lane"}],
    "uncertainty": {"draws": 10, "rival_models": True},
}
NARROW = LAYER | {
    "bond": LAYER["bond"] | {"trigger": LAYER["bond"]["trigger"] | {"exhaustion": 1000}},
    "engine": {"type": "monte_carlo", "paths": 5000},
}
SCENARIOS = [
    {"name": f"<b>From</b> {level}", "set": [{"path": "bond.trigger.attachment", "value": level}]}
    for level in (300, 600, 9000)
]


def run(kind, data):
    """Run a request, and return the arguments of `render_report` for it."""
    request = KINDS[kind].request.model_validate(data)
    calibrations = {}
    if '"calibrated"' in json.dumps(data):
        calibrations["storms"] = job("compound")[2].model_dump(mode="json")
    request, found = fill_calibrations(request, InMemory(calibrations=calibrations))
    plan = KINDS[kind].plan(request, InMemory(), found)
    return kind, request, execute(plan), "job-1"


def example(name):
    return json.loads((Path(__file__).parents[3] / "examples" / f"{name}.json").read_text())


def sweep(*lengths):
    ranges = {"bond.trigger.attachment": (300, 1400), "risk.frequency.rate": (1, 3)}
    ranges["rates.rate"] = (0.02, 0.05)
    axes = [
        {"path": path, "values": np.linspace(*ends, length).round(3).tolist()}
        for (path, ends), length in zip(ranges.items(), lengths, strict=False)
    ]
    return {"base": LAYER | {"engine": {"type": "monte_carlo", "paths": 5000}}, "axes": axes}


def fits():
    random = np.random.default_rng(0)

    def series(values):
        return {"values": np.round(values, 5).tolist()}

    shared = random.normal(size=300)
    losses, winds = (np.exp(3 + 0.7 * shared + 0.5 * random.normal(size=300)) for _ in range(2))
    days = np.sort(random.choice(7300, 300, replace=False))
    dates = [str(datetime.date(2000, 1, 1) + datetime.timedelta(int(day))) for day in days]
    record = {"dates": dates, "period": {"start": "2000-01-01", "end": "2019-12-31"}}
    rates = [0.03]
    for shock in random.normal(size=240):
        rates.append(rates[-1] + 0.06 * (0.04 - rates[-1]) + 0.003 * shock)
    attachment = random.uniform(0.01, 0.08, 60)
    families = {"families": ["lognormal", "gamma"]}
    return {
        "severity": {"data": series(losses), "observed_years": 20},
        "point_process": {"data": series(losses), "threshold": 40, "observed_years": 20},
        "frequency": record | {"dates": {"values": dates}},
        "compound": record | {"data": series(losses), "severity": families},
        "semi_markov": {
            "data": series(losses),
            "dates": dates,
            "states": random.choice(["calm", "stormy"], 300).tolist(),
            "severity": families,
        },
        "multi_indicator": record
        | {
            "indicators": [
                {"name": name, "data": series(values), "bodies": ["lognormal"]}
                for name, values in (("rain", losses), ("wind", winds))
            ]
        },
        "tail_dependence": {"trigger": series(winds), "loss": series(losses)},
        "rates": {"model": "vasicek", "data": series(rates), "observations_per_year": 12},
        "spread": {
            "spread": series(0.02 + 1.5 * attachment * random.lognormal(0, 0.15, 60)),
            "expected_loss": series(attachment * random.uniform(0.5, 0.9, 60)),
            "attachment_probability": series(attachment),
        },
    }


REQUESTS = {
    "layer": ("pricings", LAYER),
    **{
        name: ("pricings", load_case(name)["request"] | {"engine": sweep()["base"]["engine"]})
        for name in ("flood-at-par", "markov-nuclear-ines-two-trigger", "rainstorm-rank-frank")
    },
    "from-a-fit": ("pricings", FITTED | {"sample_paths": 30}),
    "scenarios": ("sweeps", {"base": FITTED, "scenarios": SCENARIOS, "skip_invalid": True}),
    "gaps": ("sweeps", sweep(12, 9) | {"base": NARROW, "skip_invalid": True}),
    "line": ("sweeps", sweep(12)),
    "lines": ("sweeps", sweep(6, 3)),
    "heat-map": ("sweeps", sweep(12, 9)),
    "panels": ("sweeps", sweep(3, 2, 2)),
    "solution": (
        "solutions",
        {
            "base": LAYER,
            "path": "bond.coupon.spread",
            "low": 0,
            "high": 0.2,
            "target": {"field": "price", "value": 100},
        },
    ),
    **{name: ("calibrations", {"fit": {"type": name, **fit}}) for name, fit in fits().items()},
    "town": ("decompositions", example("decomposition-synthetic-town")),
    "three-regions": ("pools", example("pool-three-regions")),
    "multi-hazard": ("pools", example("pool-multi-hazard")),
    "book": ("portfolios", example("portfolio-synthetic-book")),
    "exceedance": ("exceedances", {"risk": LAYER["risk"], "paths": 100_000}),
}


@cache
def job(name):
    return run(*REQUESTS[name])
