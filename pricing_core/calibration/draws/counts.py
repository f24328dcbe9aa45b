"""Draws of a fitted frequency, and of a fitted diffusion."""

import datetime
from typing import Any

import numpy as np

from models.calibration import FitCandidate
from pricing_core.calibration.arma import fit_arma
from pricing_core.calibration.counts import fit_negative_binomial
from pricing_core.calibration.cyclic import fit_cyclic
from pricing_core.calibration.diffusion import PeriodSums
from pricing_core.calibration.kept import KeptCounts, KeptPeriods
from pricing_core.calibration.record import EventRecord, MonthlyCounts
from pricing_core.common.plan import Checkpoint

# A simulated ARMA series runs for so many years before its record starts.
_BURN_IN = 500


def draw_frequency(
    data: KeptCounts, fitted: FitCandidate, rng: np.random.Generator, checkpoint: Checkpoint
) -> dict[str, Any]:
    """A candidate frequency, with its parameters drawn afresh.

    A Poisson rate and monthly weights come from their posterior laws, under the priors of Jeffreys
    and of Perks. The negative binomial and ARMA are refitted to counts simulated from the fit.
    """
    spec: Any = fitted.spec
    exposures = np.concatenate([np.full(years, share) for share, years in data.exposures])
    if spec.type == "poisson":
        spec = spec.model_copy(update={"rate": rng.gamma(data.events + 0.5) / exposures.sum()})
    elif spec.type == "negative_binomial":
        shape = spec.mean**2 / (spec.variance - spec.mean)
        counts = rng.poisson(exposures * spec.mean * rng.gamma(shape, 1 / shape, len(exposures)))
        spec = fit_negative_binomial(EventRecord(counts, exposures), exposures, checkpoint).spec
    elif spec.type == "yearly":
        spec = _draw_forecast(np.array(data.counts), fitted, len(spec.rates), rng, checkpoint)
    else:
        return _draw_cycle(data, rng, checkpoint).model_dump()
    if not data.months:
        return spec.model_dump()
    events, observed = np.array(data.months).T
    rates = rng.gamma(events + 1 / 12) / observed
    return spec.model_dump() | {"monthly_weights": (rates / rates.sum()).tolist()}


def _draw_forecast(
    counts: np.ndarray,
    fitted: FitCandidate,
    horizon: int,
    rng: np.random.Generator,
    checkpoint: Checkpoint,
) -> Any:
    """The forecast from the real `counts`, by an ARMA model refitted to a simulated series."""
    from scipy.signal import lfilter

    estimates = {row.name: row.estimate for row in fitted.parameters}
    ar = [-value for name, value in estimates.items() if name.startswith("arma.ar.")]
    ma = [value for name, value in estimates.items() if name.startswith("arma.ma.")]
    shocks = rng.normal(0, estimates["arma.innovation_variance"] ** 0.5, _BURN_IN + len(counts))
    series = estimates["arma.mean"] + lfilter([1.0, *ma], [1.0, *ar], shocks)[_BURN_IN:]
    return fit_arma(series, len(ar), len(ma), horizon, checkpoint, history=counts).spec


def _draw_cycle(data: KeptCounts, rng: np.random.Generator, checkpoint: Checkpoint) -> Any:
    """A cyclic intensity, refitted with a random exponential weight for each event."""
    months = None
    if data.by_month:
        events, lengths, observed = np.array(data.by_month)
        months = MonthlyCounts(rng.gamma(events, size=events.shape), lengths, observed)
    counts = months.counts.sum(axis=1) if months else rng.gamma(data.counts)
    origin = datetime.date.fromisoformat(data.cycle_origin) if data.cycle_origin else None
    record = EventRecord(counts, np.array(data.lengths), data.start, months)
    return fit_cyclic(record, origin, checkpoint).spec


def draw_diffusion(data: KeptPeriods, fitted: float, rng: np.random.Generator) -> float:
    """The volatility, estimated from resampled periods.

    One that was fitted as 0 stays so, since the bond's trigger may be one that cannot see it.
    """
    if not fitted:
        return 0.0
    picks = rng.integers(len(data.lengths), size=len(data.lengths))
    totals = None if data.totals is None else np.array(data.totals)[picks]
    sums = PeriodSums(np.array(data.lengths)[picks], np.array(data.powers)[:, picks], totals)
    return sums.fit(data.gamma_variance).spec
