"""Requests that between them use every variant of every union. All data here is synthetic."""

import datetime

import numpy as np

from service.kinds import KINDS
from tests.pricing_core.hazard import box, catalogue, circle, polygon, zone, zones
from tests.reference import load_case

TABLES = {
    "events": "EventID,Rate,Loss\n1,0.1,900\n2,0.5,100\n",
    "years": "Year,EventID,Loss\n1,1,900\n3,2,100\n",
    "quakes": "year,lat,lon,mag,loss\n1,1.5,1.2,7.1,9\n3,1.5,0.5,6.2,50\n",
    "long": "curve,intensity,mean\n1,0,0\n1,3,0.8\n",
    "hazus": "BldgDmgFnID,ft00,ft01,ft02,ft09\n1,0,10,20,80\n",
}
LOGNORMAL = {"type": "lognormal", "mu": 4, "sigma": 1}
SPLICED = {"type": "spliced", "threshold": 100, "tail_probability": 0.2, "scale": 50, "shape": 0.2}
SEVERITIES = [
    {"type": "exponential", "mean": 100},
    {"type": "gamma", "shape": 2, "scale": 50},
    {"type": "weibull", "shape": 0.8, "scale": 90},
    {"type": "burr", "c": 2, "k": 1, "scale": 60},
    SPLICED | {"body": LOGNORMAL},
]
FREQUENCIES = [{"type": "negative_binomial", "mean": 2, "variance": 3}]
SHORT_RATE = {"initial": 0.03, "mean_reversion": 0.2, "long_run_mean": 0.04, "volatility": 0.01}
RATES = [
    {"type": "curve", "points": [{"time": 1, "zero_rate": 0.03}]},
    {"type": "vasicek", **SHORT_RATE},
]
CASES = ("flood-at-par", "market-spread-models", "markov-pcs-gev", "rainstorm-two-indicators")


def requests(tables, calibration_id):
    """Pairs of a kind and a request. `tables` gives the id of each of TABLES."""
    for kind in KINDS.values():
        yield from ((kind.name, example["value"]) for example in kind.examples().values())
    yield from (("pricings", request) for request in _pricings(tables, calibration_id))
    yield from (("calibrations", {"fit": fit}) for fit in _fits())
    houses = KINDS["decompositions"].examples()["four-houses"]["value"]
    houses |= {"curves": None, "buildings": [b | {"curve": "1"} for b in houses["buildings"]]}
    for table in ({"type": "long"}, {"type": "hazus", "depth_unit": "metres"}):
        table["table_id"] = tables[table["type"]]
        yield "decompositions", houses | {"curve_table": table}


def _pricings(tables, calibration_id):
    yield from (load_case(name)["request"] for name in CASES)
    base = KINDS["pricings"].examples()["occurrence-layer"]["value"]
    base["engine"] = {"type": "monte_carlo", "paths": 2000}
    calibrated = {"type": "calibrated", "calibration_id": calibration_id}
    risks = [
        *(base["risk"] | {"severity": severity} for severity in [*SEVERITIES, calibrated]),
        *(base["risk"] | {"frequency": frequency} for frequency in FREQUENCIES),
        {"type": "event_table", "table_id": tables["events"]},
        {"type": "year_table", "table_id": tables["years"], "years": 10},
    ]
    perils = [{"name": str(number), "risk": risk} for number, risk in enumerate(risks)]
    risks.append({"type": "multi_peril", "perils": perils})
    yield from (base | {"risk": risk} for risk in risks)
    yield from (base | {"rates": rates} for rates in RATES)
    yield base | {"engine": {"type": "auto"}}
    yield base | {"spread_models": [{"type": "multiple", "multiple": 3}]}
    yield base | {"spread_models": [{"type": "quoted", "spread": 0.07}]}
    yield base | {"bond": base["bond"] | {"coupon": {"type": "bullet", "rate": 0.1}}}
    yield base | _parametric(base["bond"], tables["quakes"])


def _parametric(bond, table_id):
    outline = polygon([(1, 1), (2, 1), (1, 2)])["polygon"]
    several = {"type": "MultiPolygon", "coordinates": [outline["coordinates"]]}
    areas = box(0, 2, 1, 2), circle(1, 1, 90), {"polygon": outline}, {"polygon": several}
    listed = [zone(area, (7, 0.2), name=str(number)) for number, area in enumerate(areas)]
    return {
        "bond": bond | {"trigger": zones(*listed, combine="sum")},
        "risk": catalogue(table_id=table_id, measure_column="mag"),
        "basis_risk": {"loss_column": "loss", "attachment": 10, "exhaustion": 90},
    }


def _fits():
    random, count = np.random.default_rng(0), 150
    shock = random.normal(size=count)
    first, second = ({"values": np.exp(shock + random.normal(size=count)).tolist()} for _ in "ab")
    start = datetime.date(2000, 1, 1)
    days = np.cumsum(random.integers(1, 60, count)).tolist()
    dates = [str(start + datetime.timedelta(day)) for day in days]
    yield {"type": "point_process", "data": first, "threshold": 2, "observed_years": 10}
    yield {"type": "frequency", "counts": {"values": [3, 0, 2, 5, 1, 2]}}
    lognormal = {"severity": {"families": ["lognormal"]}}
    yield {"type": "compound", "data": first, "observed_years": 10, **lognormal}
    states = random.choice(["calm", "stormy"], count).tolist()
    yield {"type": "semi_markov", "data": first, "dates": dates, "states": states, **lognormal}
    indicators = [
        {"name": name, "data": data, "splice_at": 2, "bodies": ["lognormal"]}
        for name, data in (("rain", first), ("wind", second))
    ]
    yield {"type": "multi_indicator", "indicators": indicators, "observed_years": 10}
    yield {"type": "tail_dependence", "trigger": first, "loss": second}
    rates = {"values": (0.04 + 0.002 * np.convolve(shock, np.ones(5), "valid")).tolist()}
    yield {"type": "rates", "model": "vasicek", "data": rates, "observations_per_year": 12}
    losses = np.linspace(0.005, 0.05, 12)
    spreads = 3 * losses * np.exp(0.1 * shock[:12])
    yield {
        "type": "spread",
        "spread": {"values": spreads.tolist()},
        "expected_loss": {"values": losses.tolist()},
    }
