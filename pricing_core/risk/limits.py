"""The limits on the size and number of events, worked out from a risk model's laws."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import special

from models.frequency import Cyclic, Frequency, NegativeBinomial, Poisson, Yearly
from models.risk import State
from models.severity import Severity
from pricing_core.events.limits import LARGE_SHARE, EventLimits, SizeRange
from pricing_core.risk.laws.severity import loss_law

# A chance, over a bond's whole term, that is too small to move its price.
_NEGLIGIBLE = 1e-9
# The same for one event, of which a term may hold a million.
_NEGLIGIBLE_EACH = 1e-15
_REMOTE_YEARS = 10_000


def compound_limits(
    frequency: Frequency, severities: Iterable[Severity], diffusion: float = 0.0
) -> EventLimits:
    """The limits of events at this frequency, with a severity for the loss or each indicator."""
    rate = _peak_rate(frequency)
    sizes = tuple(_size_range(severity, rate) for severity in severities)
    return EventLimits(sizes, partial(most_events, rate), diffusion=diffusion, yearly_events=rate)


def chain_limits(states: Sequence[State], entered: Iterable[int], diffusion: float) -> EventLimits:
    """The limits of a semi-Markov chain, whose events can enter only the states so numbered."""
    rate = max(map(_leaving_rate, states))
    sizes = SizeRange.spanning([_size_range(states[number].severity, rate) for number in entered])
    most = partial(most_events, rate)
    return EventLimits((sizes,), most, diffusion=diffusion, yearly_events=rate)


def _size_range(severity: Severity, yearly_events: float) -> SizeRange:
    remote = 1 / (_REMOTE_YEARS * max(yearly_events, 1.0))
    chances = np.array([1.0, LARGE_SHARE, remote, _NEGLIGIBLE_EACH, 0.0])
    with np.errstate(all="ignore"):
        return SizeRange(*loss_law(severity).isf(chances).tolist())


def _peak_rate(frequency: Frequency) -> float:
    """A bound on the mean number of events in any risk year."""
    match frequency:
        case Poisson():
            return frequency.rate
        case Yearly():
            return max(frequency.rates)
        case NegativeBinomial():
            scale = (frequency.variance - frequency.mean) / frequency.mean
            rare = scale * special.gammainccinv(frequency.mean / scale, _NEGLIGIBLE)
            return max(frequency.mean, float(rare))
        case Cyclic():
            cycle = max(frequency.cycle_amplitude * math.e, frequency.cycle_amplitude / math.e)
            return max(frequency.base + max(frequency.sine_amplitude, 0.0) + cycle, 0.0)
    return math.inf


def _leaving_rate(state: State) -> float:
    """The rate of a Poisson process that has at least as many events as this state's waits allow.

    Half of all waits are at least the median. With any law of waits, more than 4t / median + 64
    events in t years therefore have a negligible chance.
    """
    if state.waiting_time is None:
        return state.rate or 0.0
    with np.errstate(all="ignore"):
        return float(4 / loss_law(state.waiting_time).isf(np.array([0.5]))[0] + 64)


@lru_cache(maxsize=256)
def most_events(rate: float, risk_years: int) -> float:
    """The number of events that a Poisson process exceeds with a negligible chance."""
    if not rate:
        return 0.0
    count = special.pdtrik(1 - _NEGLIGIBLE, rate * risk_years)
    return max(math.ceil(count), 1) if math.isfinite(count) else math.inf
