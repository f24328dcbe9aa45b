"""The value of one input at which a bond meets a target.

Each trial is an ordinary pricing with the request's own seed, so pricing the base request at the
value found gives the very figures reported.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

from pydantic import BaseModel, ConfigDict

from models.pricing import PricingRequest
from models.results import PricingResult
from models.what_if import SolutionRequest, SolutionResult
from pricing_core.analyses.prices import plan_price
from pricing_core.analyses.search import Search, Trial
from pricing_core.analyses.variants import Variants, with_linked
from pricing_core.common.errors import InputError, restating
from pricing_core.common.fits import NO_FITS, Fits
from pricing_core.common.plan import Checkpoint, Plan, Stage
from pricing_core.common.resources import Resources
from pricing_core.engines.inputs import PricingInputs
from pricing_core.valuation.engine_choice import choose_engine
from pricing_core.valuation.pricing import resolve_request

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
    # Whether its pricing has the base's uncertainty and sample paths, which trials go without.
    with_extras: bool = False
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

    def __init__(self, request: SolutionRequest, resources: Resources, fits: Fits) -> None:
        self._request = request
        self._resources = resources
        self._fits = fits
        self._linked = request.linked or []
        paths = with_linked("", request.path, self._linked)
        self._variants = Variants(request.base, paths)
        for index, (pointer, path) in enumerate(paths.items()):
            if self._variants.is_whole(index):
                raise InputError(
                    pointer, f"`{path}` takes only whole numbers: try them in a sweep instead."
                )
        ends = request.low, request.high
        # Every trial takes the same engine, or the figure would jump where that changed.
        self._engine = choose_engine(request.base.engine, list(map(self._bond_at, ends)), resources)
        self._pricing = lru_cache(maxsize=2)(self._plan_at)
        self.seconds = _USUAL_TRIALS * max(self._pricing(end, False).seconds for end in ends)
        self._has_extras = bool(request.base.uncertainty or request.base.sample_paths)
        if request.base.uncertainty:
            self._variants.refuse_fitted(fits)
        if self._has_extras:
            self.seconds += self._plan_at(request.low, True).seconds

    def _settings(self, value: float) -> list[float]:
        return [value, *(each.value_at(value) for each in self._linked)]

    def _bond_at(self, value: float) -> PricingInputs:
        with self._blaming(value):
            return resolve_request(self._variants.at(self._settings(value)))

    def _plan_at(self, value: float, with_extras: bool) -> Plan[PricingResult]:
        with self._blaming(value):
            request = self._variants.at(self._settings(value))
            changes = {} if with_extras else {"uncertainty": None, "sample_paths": 0}
            request = request.model_copy(update={"engine": self._engine, **changes})
            return plan_price(request, self._resources, self._fits)

    def _blaming(self, value: float) -> restating:
        settings = self._settings(value)
        pointers = ["/high" if value == self._request.high else "/low"] * len(settings)
        point = self._variants.describe(settings)
        return restating(lambda error: self._variants.blame(error, point, pointers))

    def start(self) -> Stage:
        return self._begin(_Progress(value=self._request.low))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        progress = _Progress.model_validate_json(state)
        pricing = self._pricing(progress.value, progress.with_extras)
        with self._blaming(progress.value):
            return pricing.run(progress.pricing, index, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | SolutionResult:
        progress = _Progress.model_validate_json(state)
        plan = self._pricing(progress.value, progress.with_extras)
        with self._blaming(progress.value):
            step = plan.advance(progress.pricing, parts)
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
            if value == solution.value and progress.with_extras == self._has_extras:
                warnings = [*solution.warnings, *pricing.warnings]
                return SolutionResult(
                    value=value, std_error=solution.std_error, pricing=pricing, warnings=warnings
                )
        # The solution's pricing was not kept, or lacks the extras, so it is made once more.
        progress.with_extras = self._has_extras
        progress.value = solution.value
        return self._begin(progress)

    def _begin(self, progress: _Progress) -> Stage:
        """The first stage of pricing the value on trial."""
        return self._stage(progress, self._pricing(progress.value, progress.with_extras).start())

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


def solved_request(request: SolutionRequest, value: float) -> PricingRequest:
    """The base request, with this value at the path that is solved for and at those linked."""
    linked = request.linked or []
    variants = Variants(request.base, with_linked("", request.path, linked))
    return variants.at([value, *(each.value_at(value) for each in linked)])


def plan_solution(
    request: SolutionRequest, resources: Resources, fits: Fits = NO_FITS
) -> Plan[SolutionResult]:
    """The plan for a request into which the specs of these `fits` have been filled."""
    return _SolutionPlan(request, resources, fits.under("base"))
