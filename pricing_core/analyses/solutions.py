"""The value of one input at which a bond meets a target.

Each trial is an ordinary pricing with the request's own seed, so pricing the base request at the
value found gives the very figures reported.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

from pydantic import BaseModel, ConfigDict

from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult
from pricing_core.analyses.search import Search, Trial
from pricing_core.analyses.variants import Variants
from pricing_core.common.errors import InputError, restating
from pricing_core.common.plan import Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources
from pricing_core.valuation.pricing import plan_pricing

_USUAL_TRIALS = 10
# How far a figure of the exact engine may be out, as a fraction of face value or a probability.
_NUMERICAL_ERROR = 2e-6


class _Progress(BaseModel):
    """The state that passes between stages: the trials so far, and the pricing in hand."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    trials: list[Trial] = []
    # The value and the pricing of the trial that is nearest to the target.
    nearest: tuple[float, PricingResult] | None = None
    value: float  # On trial.
    pricing: bytes = b""  # The state of its pricing.

    def trial_at(self, value: float) -> Trial:
        """The trial of this value. Raises `_UntriedError` if there has been none."""
        for trial in self.trials:
            if trial.value == value:
                return trial
        raise _UntriedError(value)


class _UntriedError(Exception):
    """Stops a search that needs a value which is yet to be priced."""

    def __init__(self, value: float) -> None:
        self.value = value


class _SolutionPlan:
    """Prices each value that the search asks for. Its stages are the pricings' own.

    After each pricing the search is run again from its start, on the trials so far, until it either
    ends or asks for a new value.
    """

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

    def _blaming(self, value: float) -> restating:
        pointer = "/high" if value == self._request.high else "/low"
        return restating(lambda error: self._variants.blame(error, [value], [pointer]))

    def start(self) -> Stage:
        return self._begin(_Progress(value=self._request.low))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        progress = _Progress.model_validate_json(state)
        pricing = self._pricing(progress.value)
        with self._blaming(progress.value):
            return pricing.run(progress.pricing, index, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | SolutionResult:
        progress = _Progress.model_validate_json(state)
        step = self._pricing(progress.value).advance(progress.pricing, parts)
        if isinstance(step, Stage):
            return self._stage(progress, step)
        trial = self._trial(progress.value, step)
        if all(abs(trial.miss) <= abs(earlier.miss) for earlier in progress.trials):
            progress.nearest = trial.value, step
        progress.trials.append(trial)
        try:
            solution = Search(self._request, progress.trial_at).solution()
        except _UntriedError as untried:
            progress.value = untried.value
            return self._begin(progress)
        for value, pricing in filter(None, [(trial.value, step), progress.nearest]):
            if value == solution.value:
                warnings = [*solution.warnings, *pricing.warnings]
                return SolutionResult(
                    value=value, std_error=solution.std_error, pricing=pricing, warnings=warnings
                )
        # The solution's pricing was not kept, so it is made once more.
        progress.value = solution.value
        return self._begin(progress)

    def _begin(self, progress: _Progress) -> Stage:
        """The first stage of pricing the value on trial."""
        return self._stage(progress, self._pricing(progress.value).start())

    def _stage(self, progress: _Progress, stage: Stage) -> Stage:
        """A stage of the pricing in hand, with the trials added to its state."""
        progress.pricing = stage.state
        shares_done = (
            1 - math.exp(-2 * (len(progress.trials) + share) / _USUAL_TRIALS)
            for share in (stage.progress_from, stage.progress_to)
        )
        return Stage(progress.model_dump_json().encode(), stage.chunks, *shares_done)

    def _trial(self, value: float, result: PricingResult) -> Trial:
        """How far this pricing is from the target, and the errors of that."""
        *owners, name = self._request.target.field.split(".")
        owner = reduce(getattr, owners, result)
        if name == "annualised_expected_loss":
            term = result.metrics.term
            per_year = result.metrics.annualised_expected_loss / (term.expected_loss or 1.0)
            error = term.expected_loss_std_error * per_year
        else:
            error = getattr(owner, f"{name}_std_error", result.std_error)
        numerical_error = _NUMERICAL_ERROR if result.error_bound else 0.0
        if result.error_bound and "price" in name:
            face_value = self._request.base.bond.face_value
            numerical_error = max(_NUMERICAL_ERROR * face_value, result.error_bound)
        miss = getattr(owner, name) - self._request.target.value
        return Trial(value, miss, error, numerical_error)


def plan_solution(request: SolutionRequest, resources: Resources) -> Plan[SolutionResult]:
    """The plan that solves a request, whose `calibrated` references must be resolved already."""
    return _SolutionPlan(request, resources)
