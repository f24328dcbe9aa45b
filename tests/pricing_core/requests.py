"""Small pricing requests, built from parts."""

import pytest
from scipy import stats

from pricing_core import InputError, price

FLAT = {"type": "flat", "rate": 0.04}
NO_INTEREST = {"type": "flat", "rate": 0}
LOGNORMAL = {"type": "lognormal", "mu": 1, "sigma": 1}
TWO_INDICATORS = {
    "type": "multi_indicator",
    "frequency": {"type": "poisson", "rate": 2},
    "indicators": [{"name": name, "severity": LOGNORMAL} for name in "ab"],
    "copula": {"family": "gumbel", "theta": 2},
}


def poisson(rate, severity=LOGNORMAL, **frequency):
    frequency = {"type": "poisson", "rate": rate, **frequency}
    return {"type": "compound", "frequency": frequency, "severity": severity}


def values(*losses):
    return {"type": "empirical", "values": list(losses)}


def step(above, principal=0, **more):
    return {"type": "steps", "steps": [{"above": above, "principal": principal, **more}]}


def layer(basis, attachment, exhaustion, **more):
    bounds = {"attachment": attachment, "exhaustion": exhaustion}
    return {"type": "layer", "basis": basis, **bounds, **more}


def tiers(*pairs):
    return {"type": "event_tiers", "tiers": [{"above": a, "write_down": w} for a, w in pairs]}


def watching(*levels):
    """A trigger with these levels on the indicators of `TWO_INDICATORS`."""
    attachments = [{"indicator": name, "level": x} for name, x in zip("ab", levels, strict=True)]
    return {"type": "multi_indicator", "attachments": attachments, "retention": "product"}


def dates(issue, maturity, day_count="actual/360", **more):
    return {"issue": issue, "maturity": maturity, "day_count": day_count, **more}


def fixed(rate, per_year):
    return {"type": "fixed", "rate": rate, "per_year": per_year}


def floating(spread, per_year):
    return {"type": "floating", "spread": spread, "per_year": per_year}


def simulated(**settings):
    return {"type": "monte_carlo", **settings}


def request(trigger, risk, term=1, rates=FLAT, bond=None, **more):
    """`term` is a number of years, or a bond's `dates`."""
    timing = {"dates" if isinstance(term, dict) else "term_years": term}
    terms = {"face_value": 100, **timing, "trigger": trigger, **(bond or {})}
    return {"bond": terms, "risk": risk, "rates": rates, **more}


def assert_near(estimate, std_error, truth, slack=1e-9):
    assert abs(estimate - truth) <= 4 * std_error + slack, (estimate, std_error, truth)


def assert_covered(hits):
    """The share of hits is not significantly below 93%, the least that the errors aim for."""
    assert sum(hits) >= stats.binom.ppf(1e-3, len(hits), 0.93), sum(hits) / len(hits)


def refusal(bad, run=price, **options):
    with pytest.raises(InputError) as caught:
        run(bad, **options)
    return caught.value


def codes(result):
    return [warning.code for warning in result.warnings]
