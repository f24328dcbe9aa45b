"""The value of one input at which a bond meets a target.

Each trial is an ordinary pricing with the request's own seed, so pricing the base request at the
value found gives the very figures reported.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import lru_cache, reduce

from pydantic import BaseModel, ConfigDict

from models.base import Notice
from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult
from pricing_core.analyses.variants import Variants
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources
from pricing_core.valuation.pricing import plan_pricing

_MAX_TRIALS = 80
_USUAL_TRIALS = 10
# Closer than this share of a standard error, a trial is chasing the simulation's noise.
_NOISE_SHARE = 0.005
_RELATIVE_TOLERANCE = 1e-9


class _Trial(BaseModel):
    """One pricing of the search."""

    value: float
    miss: float  # The figure less its target.
    std_error: float


class _Search(BaseModel):
    """The state that passes between stages: the trials so far, and the pricing in hand."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    trials: list[_Trial] = []
    ends: dict[bool, PricingResult] = {}  # At the bracket's ends, by whether they overshoot.
    value: float  # On trial.
    pricing: bytes = b""  # The state of its pricing.


class _SolutionPlan:
    """Prices both ends of the bracket, and then narrows it. Its stages are the pricings' own."""

    def __init__(self, request: SolutionRequest, resources: Resources) -> None:
        self._request = request
        self._resources = resources
        self._variants = Variants(request.base, {"/path": request.path})
        if self._variants.is_whole(0):
            raise InputError(
                "/path", f"`{request.path}` takes only whole numbers: try them in a sweep instead."
            )
        self._pricing = lru_cache(maxsize=2)(self._plan_at)
        self.seconds = _USUAL_TRIALS * max(
            self._pricing(v).seconds for v in (request.low, request.high)
        )

    def _plan_at(self, value: float) -> Plan[PricingResult]:
        with self._blaming(value):
            return plan_pricing(self._variants.at([value]), self._resources)

    def _blaming(self, value: float) -> AbstractContextManager[None]:
        pointer = "/high" if value == self._request.high else "/low"
        return self._variants.blaming([value], [pointer])

    def start(self) -> Stage:
        return self._stage(
            _Search(value=self._request.low), self._pricing(self._request.low).start()
        )

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        search = _Search.model_validate_json(state)
        pricing = self._pricing(search.value)
        with self._blaming(search.value):
            return pricing.run(search.pricing, index, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | SolutionResult:
        search = _Search.model_validate_json(state)
        step = self._pricing(search.value).advance(search.pricing, parts)
        if isinstance(step, Stage):
            return self._stage(search, step)
        trial = self._trial(search.value, step)
        # A first end that already meets the target is not displaced by the second.
        if not (len(search.trials) == 1 and self._meets_target(search.trials[0])):
            search.ends[trial.miss > 0] = step
            search.trials.append(trial)
        else:
            search.ends.setdefault(trial.miss > 0, step)
            search.trials.insert(0, trial)
        value = self._next_value(search.trials)
        if value is None:
            return self._result(search)
        search.value = value
        return self._stage(search, self._pricing(value).start())

    def _stage(self, search: _Search, stage: Stage) -> Stage:
        """A stage of the pricing in hand, with the search added to its state."""
        search.pricing = stage.state
        progress = (
            1 - math.exp(-2 * (len(search.trials) + share) / _USUAL_TRIALS)
            for share in (stage.progress_from, stage.progress_to)
        )
        return Stage(search.model_dump_json().encode(), stage.chunks, *progress)

    def _trial(self, value: float, result: PricingResult) -> _Trial:
        """How far this pricing is from the target, and the standard error of that."""
        *owners, name = self._request.target.field.split(".")
        owner = reduce(getattr, owners, result)
        if name == "annualised_expected_loss":
            term = result.metrics.term
            per_year = result.metrics.annualised_expected_loss / (term.expected_loss or 1.0)
            error = term.expected_loss_std_error * per_year
        else:
            error = getattr(owner, f"{name}_std_error", result.std_error)
        miss = getattr(owner, name) - self._request.target.value
        return _Trial(value=value, miss=miss, std_error=error)

    def _meets_target(self, trial: _Trial) -> bool:
        scale = abs(self._request.target.value)
        return abs(trial.miss) <= max(_RELATIVE_TOLERANCE * scale, _NOISE_SHARE * trial.std_error)

    def _next_value(self, trials: list[_Trial]) -> float | None:
        """Where to try next, or None to stop."""
        request = self._request
        # The far end is always tried: the slope to it gives the value's error.
        if len(trials) == 1:
            return request.high
        if self._meets_target(_best(trials)) or len(trials) == _MAX_TRIALS:
            return None
        if len(trials) == 2 and (trials[0].miss > 0) == (trials[1].miss > 0):
            low, high = (trial.miss + request.target.value for trial in trials)
            cure = "Widen `low` and `high`" if low != high else "Vary a number that moves it"
            raise InputError(
                "/target/value",
                f"`{request.target.field}` is {low:.8g} at {request.low:g} and {high:.8g} at "
                f"{request.high:g}, so {request.target.value:g} is not between them. "
                f"{cure}, or change the target.",
            )
        newest, opposite = trials[-1], _opposite(trials)
        width = abs(newest.value - opposite.value)
        size = max(abs(newest.value), 1e-6 * (request.high - request.low))
        if width <= 1e-10 * size or width <= _NOISE_SHARE * _value_error(trials):
            return None
        return _interpolate(trials)

    def _result(self, search: _Search) -> SolutionResult:
        best = _best(search.trials)
        warnings = []
        pricing = search.ends[best.miss > 0]
        pricing_error = pricing.error_bound or 0.0
        face = self._request.base.bond.face_value if "price" in self._request.target.field else 1.0
        slack = max(2 * best.std_error, 2e-6 * face if pricing_error else 0.0)
        if not self._meets_target(best) and abs(best.miss) > slack:
            field = self._request.target.field
            target = self._request.target.value
            warnings.append(
                Notice(
                    code="target_not_met",
                    detail=f"`{field}` jumps past {target:g} at {best.value:.8g}, so no value "
                    f"meets it. The nearest is {best.miss + target:.8g}.",
                )
            )
        return SolutionResult(
            value=best.value,
            std_error=_value_error(search.trials),
            pricing=pricing,
            warnings=warnings + pricing.warnings,
        )


def plan_solution(request: SolutionRequest, resources: Resources) -> Plan[SolutionResult]:
    """The plan that solves a request, whose `calibrated` references must be resolved already."""
    return _SolutionPlan(request, resources)


def _best(trials: list[_Trial]) -> _Trial:
    """The nearer to the target of the bracket's two ends."""
    ends = {trial.miss > 0: trial for trial in trials}
    return min(ends.values(), key=lambda trial: abs(trial.miss))


def _opposite(trials: list[_Trial]) -> _Trial:
    """The other end of the bracket that the newest trial is one end of."""
    return next(t for t in reversed(trials) if (t.miss > 0) != (trials[-1].miss > 0))


def _interpolate(trials: list[_Trial]) -> float:
    """Chandrupatla's step: inverse quadratic where the three latest points allow, else halving."""
    a, b = trials[-1], _opposite(trials)
    share = a.miss / (a.miss - b.miss)
    if len(trials) > 2:
        # The end that the newest trial replaced.
        c = next(t for t in reversed(trials[:-1]) if (t.miss > 0) == (a.miss > 0))
        along = (a.value - b.value) / (c.value - b.value)
        rise = (a.miss - b.miss) / (c.miss - b.miss)
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:
            reach = (c.value - a.value) / (b.value - a.value)
            share = share * c.miss / (c.miss - b.miss) + (
                reach * a.miss / (c.miss - a.miss) * b.miss / (c.miss - b.miss)
            )
        else:
            share = 0.5
    return a.value + min(max(share, 1e-6), 1 - 1e-6) * (b.value - a.value)


def _value_error(trials: list[_Trial]) -> float:
    """The figure's standard error over its slope, taken to the nearest trial clear of the noise."""
    best = _best(trials)
    clear = [t for t in trials if abs(t.miss - best.miss) > 4 * best.std_error]
    if not best.std_error:
        return 0.0
    if not clear:
        return abs(trials[1].value - trials[0].value) / 2
    other = min(clear, key=lambda trial: abs(trial.value - best.value))
    return best.std_error * abs((other.value - best.value) / (other.miss - best.miss))
