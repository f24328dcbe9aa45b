"""Synthetic histories from a known model, and whether an interval holds its true expected loss."""

import numpy as np
from scipy import stats

from pricing_core import calibrate, price
from tests.pricing_core.calibration.fitting import values
from tests.pricing_core.requests import FLAT, tiers

LAWS = {"lognormal": stats.lognorm(1.2, scale=np.exp(4)), "gpd": stats.genpareto(0.3, scale=100)}
RATE = 1.5
LOSSES = 60


def fitted(family, losses, years):
    fit = {"type": "compound", "data": values(losses), "observed_years": years}
    return calibrate({"fit": fit | {"severity": {"families": [family]}}})


def request_for(bond, draws, **options):
    return {
        "bond": bond,
        "risk": {"type": "calibrated", "calibration_id": "fit"},
        "rates": FLAT,
        "engine": {"type": "exact"},
        "uncertainty": {"draws": draws, **options},
    }


def side(family, draws, seed):
    """−1, 0 or 1, as the true expected loss lies below, in or above one history's interval.

    The history lasts until its 60th loss. The bond is lost to an event of 1 in 75, so its expected
    loss has a closed form.
    """
    rng = np.random.default_rng(seed)
    law = LAWS[family]
    fit = fitted(family, law.rvs(LOSSES, random_state=rng), rng.gamma(LOSSES) / RATE)
    bond = {"face_value": 100, "term_years": 1, "trigger": tiers((law.isf(1 / 75), 1))}
    found = price(request_for(bond, draws, seed=seed), calibrations={"fit": fit})
    truth = -np.expm1(-RATE / 75)
    interval = found.uncertainty.expected_loss
    return int(truth > interval.high) - int(truth < interval.low)
