"""Events drawn with NumPy and scipy alone, as the manual describes each risk model."""

import numpy as np
from pydantic import TypeAdapter
from scipy import stats

from models.frequency import Poisson
from models.severity import Severity
from pricing_core.events.event import Event
from pricing_core.risk.chain import resolve_chain

SCIPY_LAWS = {
    "lognormal": lambda s: stats.lognorm(s.sigma, scale=np.exp(s.mu)),
    "exponential": lambda s: stats.expon(scale=s.mean),
    "gamma": lambda s: stats.gamma(s.shape, scale=s.scale),
    "weibull": lambda s: stats.weibull_min(s.shape, scale=s.scale),
    "gev": lambda s: stats.genextreme(-s.shape, s.location, s.scale),
    "gpd": lambda s: stats.genpareto(s.shape, s.threshold, s.scale),
    "burr": lambda s: stats.burr12(s.c, s.k, scale=s.scale),
}


def quantiles(severity, p, up_to=np.inf):
    """A severity's quantiles, given that the loss is no more than `up_to`."""
    if severity.type == "empirical":
        order = np.argsort(severity.values)
        values = np.array(severity.values)[order]
        weights = np.array(severity.weights or np.ones(len(values)))[order] * (values <= up_to)
        return values[np.searchsorted(np.cumsum(weights), p * weights.sum() * (1 - 1e-15))]
    if severity.type != "spliced":
        law = SCIPY_LAWS[severity.type](severity)
        return np.maximum(law.ppf(p * law.cdf(up_to)), 0)
    body = severity.body
    threshold = severity.threshold
    in_body = np.minimum(p / (1 - severity.tail_probability), 1)
    if body.type == "beta":
        small = stats.beta.ppf(in_body, body.a, body.b, body.minimum, threshold - body.minimum)
    else:
        small = quantiles(body, in_body, threshold)
    large = SCIPY_LAWS["gpd"](severity).isf(np.minimum((1 - p) / severity.tail_probability, 1))
    return np.where(in_body < 1, small, large)


def draw_losses(rng, severity, kappa, count):
    return quantiles(severity, stats.norm.cdf(rng.standard_normal(count) + kappa))


def daily_means(frequency, dates, year):
    """The mean number of events on each day of a risk year."""
    _, _, months, days_in_month = dates.risk_years[year]
    if frequency.type == "cyclic":
        days = len(months)
        s = dates.risk_years[0].start - dates.issue + year + (np.arange(days) + 0.5) / days
        sine = frequency.sine_amplitude * np.sin(s + frequency.sine_phase) ** 2
        cycle = frequency.cycle_amplitude * np.exp(np.cos(2 * np.pi * s / frequency.cycle_years))
        return (frequency.base + sine + cycle) / days
    weights = np.ones(len(months))
    if frequency.monthly_weights:
        weights = np.array(frequency.monthly_weights)[months] / days_in_month
    if frequency.type == "yearly":
        return frequency.rates[year] * weights / weights.sum()
    mean = frequency.rate if frequency.type == "poisson" else frequency.mean
    return mean * weights / weights.sum()


# Each of the three functions below yields groups of events as four arrays: their paths, the risk
# years since the risk began, their losses, and whether they absorb.


def compound_events(rng, frequency, severity, kappa, dates, paths):
    for year in range(len(dates.risk_years)):
        means = daily_means(frequency, dates, year)
        factors = np.ones(paths)
        if frequency.type == "negative_binomial":
            shape = frequency.mean**2 / (frequency.variance - frequency.mean)
            factors = rng.gamma(shape, 1 / shape, paths)
        path = np.repeat(np.arange(paths), rng.poisson(means.sum() * factors))
        days = rng.choice(len(means), len(path), p=means / means.sum()) + rng.random(len(path))
        yield path, year + days / len(means), draw_losses(rng, severity, kappa, len(path)), False


def year_table_events(rng, table, years, dates, paths):
    for year in range(len(dates.risk_years)):
        drawn = rng.integers(1, years + 1, paths)
        path, row = np.nonzero(drawn[:, None] == table["year"].to_numpy())
        yield path, year + rng.random(len(path)), table["loss"].to_numpy()[row], False


def chain_events(rng, risk, kappa, first, last, paths):
    """The chain runs from the risk year `first` to `last`, which need not be whole."""
    absorbing = np.array([state.absorbing for state in risk.states])
    waits = [1 / s.rate if s.rate else getattr(s.waiting_time, "mean", 0) for s in risk.states]
    state = rng.choice(len(waits), paths, p=resolve_chain(risk).initial)
    path = np.arange(paths)
    yield path[absorbing[state]], -np.inf, 0.0, True
    now = np.full(paths, first)
    steps = []
    while (going := ~absorbing[state] & (now < last)).any():
        path = path[going]
        now = now[going] + rng.exponential(np.array(waits)[state[going]])
        cumulative = np.cumsum(risk.transitions, axis=1)[state[going], :-1]
        state = (rng.random((len(path), 1)) > cumulative).sum(axis=1)
        steps.append((path, now, state))
    path, now, state = map(np.concatenate, zip(*steps, strict=True))
    for number, entered in enumerate(risk.states):
        own = state == number
        losses = draw_losses(rng, entered.severity, kappa, own.sum())
        yield path[own], now[own], losses, entered.absorbing


def draw_events(rng, request, table, dates, paths):
    """Each path's events in order of time, under the request's distortion."""
    risk = request.risk
    kappa = request.distortion.kappa if request.distortion else 0.0
    anniversaries = [dates.risk_years[0].start, *(year.end for year in dates.risk_years)]
    whole_years = np.arange(len(anniversaries))
    ends = np.minimum([0, *(period.end for period in dates.periods)], dates.risk_end)
    years_at_ends = np.interp(ends, anniversaries, whole_years)
    first, last = years_at_ends[[0, -1]]
    if risk.type == "semi_markov":
        groups = chain_events(rng, risk, kappa, first, last, paths)
    elif risk.type == "year_table":
        groups = year_table_events(rng, table, risk.years, dates, paths)
    elif risk.type == "event_table":
        rates = table["rate"].to_list()
        listed = {"type": "empirical", "values": table["loss"].to_list(), "weights": rates}
        severity = TypeAdapter(Severity).validate_python(listed)
        frequency = Poisson(type="poisson", rate=sum(rates))
        groups = compound_events(rng, frequency, severity, kappa, dates, paths)
    else:
        groups = compound_events(rng, risk.frequency, risk.severity, kappa, dates, paths)

    events = [[] for _ in range(paths)]
    for group in groups:
        path, years, losses, absorbs = np.broadcast_arrays(*group)
        # A chain that starts in an absorbing state is absorbed at the valuation.
        at_once = years == -np.inf
        times = np.interp(years, whole_years, anniversaries) * ~at_once
        kept = at_once | ((years > first) & (years < last))
        risk_years = np.floor(np.maximum(years, first)) - np.floor(first + 1e-9)
        columns = (each[kept].tolist() for each in (path, times, losses, risk_years, absorbs))
        for number, time, loss, year, absorbed in zip(*columns, strict=True):
            events[number].append(Event(time, loss, int(year), absorbs=absorbed))
    if getattr(risk, "diffusion", 0):
        # Only payment dates look at total loss, so the diffusion enters as an event on each.
        for period, years in zip(dates.periods, np.diff(years_at_ends), strict=True):
            moves = rng.normal(0, risk.diffusion * np.sqrt(years), paths)
            for own, move in zip(events, moves.tolist(), strict=True):
                own.append(Event(period.end, move, 0))
    return [sorted(own) for own in events]
