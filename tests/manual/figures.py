"""The figures that the manual quotes outside its output blocks, computed afresh.

A page names one of these functions in a comment, and lists what it must give; see pages.py.
Requests go through the library, so that a figure is the one that a reader would get.
"""

import json
import math

import numpy as np
import polars as pl
from scipy import stats

from pricing_core import calibrate, decompose, pool, price
from tests.manual.pages import ROOT, read
from tests.reference import data_file, load_case

EXACT = {"engine": {"type": "exact"}}
NO_INTEREST = {"type": "flat", "rate": 0}


def _example(name):
    return json.loads(read(ROOT / "examples" / f"{name}.json"))


# worked-example.md

# The day and the loss of each event, by year.
WORKED_YEARS = {1: [(110, 80)], 2: [(110, 150)], 3: [(37, 200), (256, 260)]}


def _worked_bond(years, length=1, basis="occurrence", rate=0.04):
    """The page's bond, on a table of this length that starts with these years of events."""
    rows = [(year, *event) for year, events in enumerate(years, 1) for event in events]
    table = pl.DataFrame(rows, schema=["Year", "Day", "Loss"], orient="row")
    bond = {
        "face_value": 100,
        "term_years": 1,
        "coupon": {"type": "fixed", "rate": 0.08, "per_year": 2},
        "trigger": {"type": "layer", "basis": basis, "attachment": 100, "exhaustion": 300},
    }
    risk = {"type": "year_table", "table_id": "storms", "years": length}
    request = {"bond": bond, "risk": risk, "rates": {"type": "flat", "rate": rate}}
    return price(request, tables={"storms": table})


def _share_lost(events, basis="occurrence"):
    return _worked_bond([events], basis=basis).metrics.term.expected_loss


def _each_worked_year(rate=0.04):
    return [_worked_bond([events], rate=rate) for events in WORKED_YEARS.values()]


def worked_write_downs():
    second_year = _share_lost(WORKED_YEARS[2])
    first_event = _share_lost(WORKED_YEARS[3][:1])
    last_event = _share_lost(WORKED_YEARS[3][1:])
    both_events = _share_lost(WORKED_YEARS[3])
    return [
        *(second_year, 100 * (1 - second_year)),
        *(first_event, 100 * (1 - first_event)),
        *(last_event, 100 * (1 - both_events)),
    ]


def worked_payments():
    """With no interest, a present value is the amount paid."""
    quiet, partial, wiped_out = (year.cash_flows for year in _each_worked_year(rate=0))
    return [
        *(quiet[0].present_value, quiet[1].present_value),
        *(partial[0].present_value, partial[1].expected_coupon),
        *(partial[1].expected_principal, partial[1].present_value),
        *(wiped_out[0].present_value, wiped_out[1].present_value),
    ]


def worked_present_values():
    years = _each_worked_year()
    middle, end = years[2].cash_flows
    at_wipe_out = end.present_value / worked_payments()[-1]
    factors = [middle.discount_factor, at_wipe_out, end.discount_factor]
    return factors + [year.price for year in years]


def worked_price():
    result = _worked_bond(WORKED_YEARS.values(), length=20)
    risk = result.metrics.term
    return [
        *(year.price for year in _each_worked_year()),
        result.price,
        result.cash_flows[-1].discount_factor,
        result.principal_value,
        result.coupon_value,
        risk.attachment_probability,
        risk.exhaustion_probability,
        risk.expected_loss,
        risk.conditional_expected_loss,
        result.par_coupon,
    ]


def worked_mean_principal():
    return [_worked_bond(WORKED_YEARS.values(), length=20).cash_flows[-1].expected_principal]


# models.md


def layer_example():
    events = [(100, 150), (200, 80)]
    return [_share_lost(events, "occurrence"), _share_lost(events, "aggregate")]


# calibration.md


def flood_tail():
    """What the paper's own GPD implies. Its losses are not published, so scipy stands in."""
    threshold, scale, shape, rate = 1.879, 2.30, 0.61, 6.94
    tail = stats.genpareto(shape, threshold, scale)
    values_at_risk = tail.isf(np.array([0.1, 0.05, 0.025]) * 369 / 111)
    tail_means = (values_at_risk + scale - shape * threshold) / (1 - shape)
    return [*values_at_risk, *tail_means, tail.isf(1 / rate), scale * rate**shape]


def treasury_bill_fit():
    bills = pl.read_csv(data_file("fred-tb3ms.csv"))
    rates = bills.filter(pl.col("DATE").is_between(pl.lit("1994"), pl.lit("2014")))["TB3MS"]
    rates = rates.to_numpy() / 100
    data = {"values": rates.tolist()}
    fit = {"type": "rates", "model": "cir", "data": data, "observations_per_year": 12}
    result = calibrate({"fit": fit})
    return [
        _cir_log_likelihood(rates, reversion=0.0984, mean=0.0204, volatility=0.0477),
        result.spec.mean_reversion,
        result.spec.long_run_mean,
        result.spec.volatility,
        result.log_likelihood,
    ]


def _cir_log_likelihood(rates, reversion, mean, volatility):
    """Given last month's rate, a multiple of this month's is non-central chi-square."""
    decay = math.exp(-reversion / 12)
    multiple = 4 * reversion / (volatility**2 * (1 - decay))
    degrees = 4 * reversion * mean / volatility**2
    law = stats.ncx2(degrees, multiple * decay * rates[:-1], scale=1 / multiple)
    return law.logpdf(rates[1:]).sum()


# decomposition.md

# The ladder paper's Table 5, and the number of buildings in its example.
PAPER_PRINCIPALS = np.array([51.9e6, 61.9e6, 97.0e6, 105.0e6])
PAPER_SPREADS = np.array([0.04, 0.03, 0.02, 0.01])
PAPER_BUILDINGS = 2929


def hundred_year_level():
    request = _example("decomposition-four-houses")
    request["bonds"] = [{"return_period": 100, "spread": 0.04}]
    return [decompose(request).bonds[0].trigger_level]


def scenario_weights():
    result = decompose(_example("decomposition-four-houses"))
    return [1000 * each.probability / result.event_probability for each in result.scenarios[:3]]


def ladder_principals():
    """By the printed equation, and then by catbond for one building with the paper's band means."""
    band_means = np.cumsum(PAPER_PRINCIPALS)
    as_printed = [band_means[0]]
    for mean in band_means[1:]:
        as_printed.append(mean - as_printed[-1])

    request = _example("decomposition-four-houses")
    request["levels"] = [bond["trigger_level"] for bond in request["bonds"]]
    points = [
        {"intensity": level, "mean": mean / 1e9, "std": 0}
        for level, mean in zip(request["levels"], band_means.tolist(), strict=True)
    ]
    request["curves"] = [{"name": "town", "points": points}]
    request["buildings"] = [{"id": "town", "value": 1e9, "elevation": 0, "curve": "town"}]
    return as_printed + [bond.principal for bond in decompose(request).bonds]


def ladder_premiums():
    """The mean monthly premium, from the paper's totals. Its buildings are not published."""
    spread_cost = PAPER_PRINCIPALS @ PAPER_SPREADS
    residual_charge, gain = 10.8e6, 1e6
    totals = [spread_cost + weight * residual_charge + gain for weight in (1, 0.01)]
    return [total / PAPER_BUILDINGS / 12 for total in totals]


def saddlepoint_example():
    result = pool(_example("pool-three-regions"))
    point = min(result.distribution, key=lambda point: abs(point.cumulative - 0.01))
    return [-point.value, point.saddlepoint_cumulative, point.cumulative]


def one_bond_returns():
    bond = {"principal": 100, "rate": 0.08, "trigger_probability": 0.01}

    def returns(convention, **terms):
        return pool({"members": [bond | terms], "convention": convention})

    printed = returns("printed", interest_kept=0)
    net = returns("net", interest_kept=0)
    variances = [returns("printed", interest_kept=quarter / 4).std ** 2 for quarter in range(4)]
    within_timings = math.sqrt(np.mean(variances))
    any_timing = returns("printed", trigger_timing=[0.25] * 4)
    halves = pool({"members": [bond | {"principal": 50, "interest_kept": 1}] * 2})
    without_weights = -100 + 2 * 100 * bond["rate"]
    return [
        *(printed.mean, printed.std, net.mean, net.std),
        *(within_timings, any_timing.std),
        *(without_weights, halves.distribution[0].value),
    ]


# validation.md


def flood_par_spread():
    return [price(load_case("flood-printed-rate")["request"] | EXACT).par_coupon]


def first_year_counts():
    """The PCS model's rate at one year, and catbond's mean number of events in that year."""
    frequency = _example("pricing-pcs")["risk"]["frequency"]
    sine = math.sin(1 + frequency["sine_phase"]) ** 2
    cycle = math.exp(math.cos(2 * math.pi / frequency["cycle_years"]))
    rate = frequency["base"] + frequency["sine_amplitude"] * sine
    rate += frequency["cycle_amplitude"] * cycle

    # If each event writes down a thousandth, the expected loss counts the events.
    trigger = {"type": "event_tiers", "tiers": [{"above": 0, "write_down": 0.001}]}
    severity = {"type": "empirical", "values": [1]}
    request = {
        "bond": {"face_value": 1, "term_years": 1, "trigger": trigger},
        "risk": {"type": "compound", "frequency": frequency, "severity": severity},
        "rates": NO_INTEREST,
    }
    return [rate, 1000 * price(request | EXACT).metrics.term.expected_loss]


def discounted_index():
    """The value of the first and third yearly coupons of a riskless floater with no spread."""
    request = load_case("flood-at-par")["request"] | EXACT
    request["bond"] |= {"face_value": 1, "coupon": {"type": "floating", "spread": 0, "per_year": 1}}
    request["risk"]["frequency"]["rate"] = 0
    flows = price(request).cash_flows
    return [flow.discount_factor * flow.expected_coupon for flow in (flows[0], flows[2])]
