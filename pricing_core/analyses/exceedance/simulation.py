"""The curves of any loss model, from simulated years."""

import math
from collections.abc import Sequence

import numpy as np

from models.base import Notice
from models.exceedance import ExceedancePoint, ExceedanceRequest, ExceedanceResult
from pricing_core.analyses.exceedance.histogram import Histogram
from pricing_core.analyses.exceedance.return_periods import within_reach
from pricing_core.common.confidence import Z_95
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint, Stage, pack, unpack
from pricing_core.common.resources import Resources
from pricing_core.engines.monte_carlo.annual import AnnualLosses
from pricing_core.risk.model import RiskModel

MAX_EVENTS = 1e11

_CHUNK_EVENTS = 10_000_000
CHUNK_YEARS = 2**18
# A stage has few chunks, because each returns two histograms.
_STAGE_CHUNKS = 32
_SECONDS_PER_EVENT = 1e-8
_SECONDS_PER_YEAR = 1e-7
# A point needs this many worse years for its standard error to mean something.
_FEWEST_BEYOND = 10
# A few years from a skewed tail mostly understate its scatter. So a tail value's error is widened,
# to double if it rests on this many. Simulated heavy tails then cover 9 times in 10 or more.
_SKEW_YEARS = 25
# Keeps sums of squares finite.
_CEILING = 1e140


class SimulatedExceedance:
    """A plan whose state is the number of chunks done, and the two histograms so far."""

    def __init__(self, request: ExceedanceRequest, risk: RiskModel, resources: Resources) -> None:
        self._request = request
        self._risk = risk
        self._model = AnnualLosses(risk, resources, request.seed)
        events = self._model.events_per_year
        if events * request.paths > MAX_EVENTS:
            raise InputError(
                "/paths",
                f"At {events:,.0f} events a year, that is more than {MAX_EVENTS:,.0f} events. "
                f"Give at most {int(MAX_EVENTS / events):,} paths.",
            )
        pairs = min(_CHUNK_EVENTS / max(events, 1), CHUNK_YEARS) / 2
        self._chunk_years = 2 * max(int(pairs), 1)
        self._chunks = -(-request.paths // self._chunk_years)
        self.seconds = request.paths * (events * _SECONDS_PER_EVENT + _SECONDS_PER_YEAR)

    def start(self) -> Stage:
        return self._stage(0)

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        first = (int(unpack(state)[0]) + index) * self._chunk_years
        years = min(self._chunk_years, self._request.paths - first)
        totals, maxima = self._model.simulate(first, years + years % 2, checkpoint)
        # A diffusion term can take a total below 0, which is no loss.
        losses = (np.clip(values[:years], 0, _CEILING) for values in (maxima, totals))
        return pack(*(Histogram.of(values).bins for values in losses))

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | ExceedanceResult:
        done, *so_far = unpack(state)
        pairs = [pair for pair in (so_far, *map(unpack, parts)) if pair]
        maxima, totals = (Histogram.merged([Histogram(pair[i]) for pair in pairs]) for i in (0, 1))
        if int(done) + len(parts) < self._chunks:
            return self._stage(int(done) + len(parts), maxima.bins, totals.bins)
        return self._result(maxima, totals)

    def _stage(self, done: int, *bins: np.ndarray) -> Stage:
        chunks = min(self._chunks - done, _STAGE_CHUNKS)
        state = pack(np.array(done), *bins)
        return Stage(state, chunks, done / self._chunks, (done + chunks) / self._chunks)

    def _result(self, maxima: Histogram, totals: Histogram) -> ExceedanceResult:
        years = self._request.paths
        index = self._risk.tail_index if self._model.events_per_year else math.inf
        largest = totals.at_rank(1)
        if largest >= _CEILING and index > 1:
            raise _too_large()
        mean, variance = totals.excess_moments(0)
        warnings = [*self._model.warnings, *self._tail_warnings(index, largest, mean, variance)]
        why = f"each needs `paths` of at least {_FEWEST_BEYOND} times the return period."
        periods = within_reach(self._request, years / _FEWEST_BEYOND, why, warnings)
        sample_deviation = math.sqrt(variance * years / (years - 1))
        return ExceedanceResult(
            occurrence=[_point(maxima, period, index) for period in periods],
            aggregate=[_point(totals, period, index) for period in periods],
            annual_mean=mean if index > 1 else None,
            annual_mean_std_error=sample_deviation / math.sqrt(years) if index > 2 else None,
            standard_deviation=math.sqrt(variance) if index > 2 else None,
            sample_standard_deviation=sample_deviation if index > 2 else None,
            method="monte_carlo",
            years=years,
            warnings=warnings,
        )

    def _tail_warnings(
        self, index: float, largest: float, mean: float, variance: float
    ) -> list[Notice]:
        """A warning if the tail is too heavy, or too remote, for the moments to be trusted."""
        years = self._request.paths
        if index <= 1:
            code = "infinite_mean"
            detail = (
                f"The severity's tail index is {index:.3g}, so the annual mean, the standard "
                "deviation and every tail value are infinite, and shown as null. The losses at "
                "each return period still hold."
            )
        elif index <= 2:
            code = "infinite_variance"
            detail = (
                f"The severity's tail index is {index:.3g}, so the variance is infinite. The "
                "mean and the tail values have no standard error, and are more often too low than "
                "too high. The losses at each return period still hold."
            )
        elif largest == 0 and self._model.events_per_year:
            code = "no_loss_simulated"
            detail = (
                f"None of {years:,} years had a loss. A yearly chance of up to {3 / years:.2g} is "
                "consistent with that: raise `paths`."
            )
        elif variance > 1e-9 * mean**2 and (largest - mean) ** 2 > 0.2 * years * variance:
            code = "dominated_by_one_year"
            detail = (
                "One simulated year makes over a fifth of the variance, so the mean, the standard "
                "deviation and the tail values are less sure than their errors say. Raise `paths`."
            )
        else:
            return []
        return [Notice(code=code, detail=detail)]


def _too_large() -> InputError:
    return InputError(
        "/risk", f"This model gives losses above {_CEILING:g}. Check the severity's parameters."
    )


def _point(histogram: Histogram, return_period: float, index: float) -> ExceedancePoint:
    """The loss and the tail value at one return period. `index` is the model's tail index."""
    years = histogram.count
    probability = 1 / return_period
    rank = years * probability
    loss = histogram.at_rank(rank)
    # The number of worse years is binomial, which gives an interval whatever the law.
    spread = Z_95 * math.sqrt(rank * (1 - probability))
    high, low = histogram.at_rank(rank - spread), histogram.at_rank(rank + spread)
    if high >= _CEILING:
        raise _too_large()
    # Where years share a loss, the estimate can be one end of the interval and the truth the other.
    ranks = np.round(rank + spread * np.linspace(-1, 1, 9))
    tied = any(histogram.at_rank(each) == histogram.at_rank(each + 1) for each in ranks)
    half_width = max(high - loss, loss - low) if tied else (high - low) / 2
    excess, variance = histogram.excess_moments(loss)
    tail_error = math.sqrt(variance / years) / probability * (1 + _SKEW_YEARS / rank)
    return ExceedancePoint(
        return_period=return_period,
        probability=probability,
        loss=loss,
        loss_std_error=half_width / Z_95,
        tail_value=loss + excess / probability if index > 1 else None,
        tail_value_std_error=tail_error if index > 2 else None,
    )
