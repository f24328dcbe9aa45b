"""The benchmark bonds in vectorised NumPy, as a yardstick for the engine.

Each takes a request of one shape, works in batches that fit in cache, and returns the price and
its standard error. Normal variates come from NumPy's ziggurat and go through its vectorised `exp`,
which is quicker than `Generator.lognormal`. Only the closed-form rates are borrowed from catbond.
"""

import math

import numpy as np
from scipy import integrate, special

from models.pricing import PricingRequest
from pricing_core.market.rates import discount_factors, expected_index

_BATCH_EVENTS = 1 << 17


def _mean_and_error(values_of, paths, events_per_path):
    step, total, squares = int(_BATCH_EVENTS / events_per_path), 0.0, 0.0
    for done in range(0, paths, step):
        values = values_of(min(step, paths - done))
        total, squares = total + values.sum(), squares + (values * values).sum()
    mean = total / paths
    return mean, math.sqrt(max(squares / paths - mean**2, 0.0) / (paths - 1))


def _rates(request):
    return PricingRequest.model_validate(request).rates


def discount(request, time):
    return discount_factors(_rates(request), np.array([time]))[0]


def cyclic_counts(request, edges):
    """The mean number of events between each pair of edges."""
    f = request["risk"]["frequency"]

    def intensity(s):
        cycle = f["cycle_amplitude"] * math.exp(math.cos(2 * math.pi * s / f["cycle_years"]))
        return f["base"] + f["sine_amplitude"] * math.sin(s + f["sine_phase"]) ** 2 + cycle

    return np.diff([integrate.quad(intensity, 0, edge)[0] for edge in edges])


def _lognormal_sums(rng, counts, severity):
    """The sum of each cell's losses."""
    flat = counts.ravel()
    starts = np.cumsum(flat) - flat
    losses = rng.standard_normal(flat.sum() + 1)
    losses *= severity["sigma"]
    losses += severity["mu"]
    np.exp(losses, out=losses)
    losses[-1] = 0
    return (np.add.reduceat(losses, starts) * (flat > 0)).reshape(counts.shape)


def _usual_lognormal_sums(rng, counts, severity):
    losses = rng.lognormal(severity["mu"], severity["sigma"], counts.sum())
    return np.bincount(np.repeat(np.arange(len(counts)), counts), losses, len(counts))


def usual_pcs_binary(request, paths, seed):
    """`pcs_binary` as it is usually written, with `Generator.lognormal` and `bincount`."""
    return pcs_binary(request, paths, seed, _usual_lognormal_sums)


def pcs_binary(request, paths, seed, sums=_lognormal_sums):
    """One step over cyclic Poisson lognormal losses, with no coupon."""
    rng, bond = np.random.default_rng(seed), request["bond"]
    step, term = bond["trigger"]["steps"][0], bond["term_years"]
    mean_count = cyclic_counts(request, [0, term])[0]
    value = bond["face_value"] * discount(request, term)

    def values(count):
        totals = sums(rng, rng.poisson(mean_count, count), request["risk"]["severity"])
        return np.where(totals > step["above"], step["principal"] * value, value)

    return _mean_and_error(values, paths, mean_count)


def pcs_floater(request, paths, seed):
    """A quarterly floater with an annual aggregate layer, over the same losses."""
    rng, bond, rates = np.random.default_rng(seed), request["bond"], _rates(request)
    years, low = int(bond["term_years"]), bond["trigger"]["attachment"]
    width, edges = bond["trigger"]["exhaustion"] - low, np.arange(4 * years + 1) / 4
    means, factors = cyclic_counts(request, edges), discount_factors(rates, edges)
    coupons = factors[:-1] / factors[1:] - 1 + bond["coupon"]["spread"] / 4

    def values(count):
        counts = rng.poisson(means, (count, len(means)))
        sums = _lognormal_sums(rng, counts, request["risk"]["severity"])
        running = sums.reshape(count, years, 4).cumsum(axis=2)
        hit = np.flatnonzero(running[:, :, -1].max(axis=1) > low)
        value = np.full(count, (coupons * factors[1:]).sum() + factors[-1])
        shares = np.clip((running[hit] - low) / width, 0, 1)
        steps = np.diff(shares, axis=2, prepend=0).reshape(len(hit), -1)
        closing = np.maximum(1 - steps.cumsum(axis=1), 0)
        opening = np.column_stack([np.ones(len(hit)), closing[:, :-1]])
        alive = closing > 1e-9
        value[hit] = (opening * alive * coupons * factors[1:]).sum(axis=1)
        value[hit] += closing[:, -1] * factors[-1]
        # The event that wipes a bond out is as likely at any moment of its quarter.
        wiped = np.flatnonzero(~alive[:, -1])
        period, share = alive[wiped].sum(axis=1), rng.random(len(wiped))
        paid = discount_factors(rates, np.append(edges[period] + share / 4, 1))[:-1]
        value[hit[wiped]] += opening[wiped, period] * coupons[period] * share * paid
        return bond["face_value"] * value

    return _mean_and_error(values, paths, means.sum())


def nuclear(request, paths, seed):
    """A zero-coupon bond with one step and `on_absorption`, on an exponential semi-Markov chain."""
    rng, bond, risk = np.random.default_rng(seed), request["bond"], request["risk"]
    term, step = bond["term_years"], bond["trigger"]["steps"][0]
    waits = np.array([1 / state["rate"] if "rate" in state else np.inf for state in risk["states"]])
    mu, sigma = (np.array([s["severity"][k] for s in risk["states"]]) for k in ("mu", "sigma"))
    bounds = np.cumsum(risk["transitions"], axis=1).T[:-1].copy()
    value = bond["face_value"] * discount(request, term)
    value *= 1 - bond["issuer_default"]["probability"]

    def values(count):
        totals, absorbed = np.zeros(count), np.zeros(count, bool)
        active, times = np.arange(count), np.zeros(count)
        states = np.searchsorted(np.cumsum(risk["initial"])[:-1], rng.random(count))
        while len(active):
            times += rng.standard_exponential(len(active)) * waits[states]
            going = np.flatnonzero(times <= term)
            active, times, left = active[going], times[going], states[going]
            u, states = rng.random(len(active)), np.zeros(len(active), np.intp)
            for column in bounds:
                states += u > column[left]
            totals[active] += np.exp(mu[states] + sigma[states] * rng.standard_normal(len(active)))
            absorbed[active[waits[states] == np.inf]] = True
        kept = np.where(totals > step["above"], step["principal"], 1.0)
        return value * np.where(absorbed, bond["trigger"]["on_absorption"]["principal"], kept)

    return _mean_and_error(values, paths, 8)


def flood(request, paths, seed):
    """Tiered write-downs of GPD events, with quarterly floating coupons under a Vasicek pair.

    Like the engine, it prices under the distortion and measures the risk without it, over the
    first year and over the term.
    """
    rng, bond, rates = np.random.default_rng(seed), request["bond"], _rates(request)
    law, periods = request["risk"]["severity"], 4 * int(bond["term_years"])
    mean_count = request["risk"]["frequency"]["rate"] * bond["term_years"]
    levels = np.array([tier["above"] for tier in bond["trigger"]["tiers"]])
    write_downs = np.array([0, *(tier["write_down"] for tier in bond["trigger"]["tiers"])])
    times = np.arange(1, periods + 1) / 4
    factors = discount_factors(rates, times)
    coupons = (expected_index(rates, times) + bond["coupon"]["spread"]) / 4 * factors
    metrics = []

    def write_down(scores):
        excess = law["scale"] * (special.ndtr(-scores) ** -law["shape"] - 1) / law["shape"]
        return write_downs[np.searchsorted(levels, law["threshold"] + excess)]

    def values(count):
        owners = np.repeat(np.arange(count), rng.poisson(mean_count, count))
        scores = rng.standard_normal(len(owners))
        quarters, undistorted = rng.integers(0, periods, len(owners)), write_down(scores)
        for amounts in (undistorted, undistorted * (quarters < 4)):
            lost = np.minimum(np.bincount(owners, amounts, count), 1)
            metrics.append((lost.sum(), lost @ lost, np.count_nonzero(lost), (lost == 1).sum()))
        amounts = write_down(scores + request["distortion"]["kappa"])
        by_quarter = np.bincount(quarters * count + owners, amounts, periods * count)
        closing = np.maximum(1 - by_quarter.reshape(periods, -1).cumsum(axis=0), 0)
        opening = np.vstack([np.ones(count), closing[:-1]])
        interest = coupons @ opening
        # A wiped-out bond earns only part of its last coupon.
        wiped = np.flatnonzero(closing[-1] <= 1e-9)
        last = (closing[:, wiped] > 1e-9).sum(axis=0)
        interest[wiped] -= opening[last, wiped] * coupons[last] * rng.random(len(wiped))
        return bond["face_value"] * (interest + closing[-1] * factors[-1])

    return _mean_and_error(values, paths, mean_count + periods)
