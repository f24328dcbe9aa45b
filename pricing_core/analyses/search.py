"""The search for the value of one number at which a figure meets its target.

The figure may be noisy, and it may be flat in places or jump, as it does on a year table or an
empirical severity. A plateau is a range of values over which it stays the same, within its error.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from models.base import Notice
from models.what_if import SolutionRequest
from pricing_core.common.confidence import Z_95
from pricing_core.common.errors import InputError

_MOST_TRIALS = 80
# Closer than this share of a standard error, a trial is chasing the simulation's noise.
_NOISE_SHARE = 0.005
_RELATIVE_TOLERANCE = 1e-9
# Simulated figures that are more than this many standard errors apart are different.
_DEVIATIONS = 4
# The slope is measured this many standard errors to each side, at the first that shows a change.
_SLOPE_DEVIATIONS = (5, 15, 45)
# Each edge of a plateau is found to this share of its width, or by this many halvings.
_EDGE_PRECISION = 0.01
_MOST_EDGE_HALVINGS = 12
# A jump onto a plateau that meets the target is found to this share of the plateau's width.
_JUMP_PRECISION = 0.001


class Trial(NamedTuple):
    """One pricing of the search."""

    value: float
    miss: float  # The figure less its target.
    std_error: float
    numerical_error: float  # How far the exact engine's figure may be out; 0 under Monte Carlo.

    @property
    def overshoots(self) -> bool:
        return self.miss > 0


class Solution(NamedTuple):
    """The value found, its standard error, and what to know before relying on it.

    On a plateau of a simulated figure, the error is such that a 95% interval spans the plateau.
    """

    value: float
    std_error: float
    warnings: Sequence[Notice] = ()


class Search:
    """Finds a request's solution. `price` gives the trial at any value."""

    def __init__(self, request: SolutionRequest, price: Callable[[float], Trial]) -> None:
        self._request = request
        self._price = price
        self._trials: list[Trial] = []
        self._rounding = _rounding(request.target.value, "price" in request.target.field)

    def solution(self) -> Solution:
        """Raises `InputError` if the figure does not reach the target."""
        best, across = self._close_in()
        hit = self._hits(best)
        # Whether the search has ended at a jump in the figure, and so at the edge of a plateau.
        gap = abs(across.miss - best.miss) if across else 0.0
        at_jump = not hit and gap > self._noise(best) / _DEVIATIONS
        std_error = self._value_error(best) if at_jump else self._local_error(best)
        miss = abs(best.miss)
        flat = miss <= self._tolerance(best) and self._is_flat(best, at_jump)
        if not (hit or flat):
            if across is None and miss > self._rounding:
                raise self._out_of_reach()
            if miss > max(self._rounding, best.numerical_error, 2 * best.std_error):
                return Solution(best.value, std_error, [self._jump_warning(best)])
        if not (flat or at_jump):
            return Solution(best.value, std_error)
        self._find_edges(best)
        first, before = self._edge(best, -1)
        last, after = self._edge(best, 1)
        # A value near the middle stays on the plateau when it is rounded.
        chosen = self._as_good(best, (first + last) / 2) if at_jump else best
        farthest = max(chosen.value - before, after - chosen.value)
        warnings = [self._plateau_warning(chosen, first, last)] if flat else []
        return Solution(chosen.value, farthest / Z_95 if chosen.std_error else 0.0, warnings)

    def _try(self, value: float) -> Trial:
        self._trials.append(self._price(value))
        return self._trials[-1]

    def _hits(self, trial: Trial) -> bool:
        """Whether a trial is so near the target that no search could do better."""
        scale = abs(self._request.target.value)
        return abs(trial.miss) <= max(_RELATIVE_TOLERANCE * scale, _NOISE_SHARE * trial.std_error)

    def _noise(self, trial: Trial) -> float:
        """How far two pricings of the same true figure may be apart."""
        scale = abs(self._request.target.value)
        # A remote target must not be taken for 0, whatever the exact engine's error may be.
        numerical_error = min(trial.numerical_error, 1e-3 * scale)
        return max(_DEVIATIONS * trial.std_error, numerical_error, _RELATIVE_TOLERANCE * scale)

    def _tolerance(self, trial: Trial) -> float:
        """How far a plateau's level may be from a target that stands for it."""
        return self._noise(trial) + self._rounding

    def _close_in(self) -> tuple[Trial, Trial | None]:
        """The trial nearest to the target, and its neighbour across the target if it has one."""
        low, high = self._request.low, self._request.high
        # The far end is always tried: the slope to it gives the value's error.
        opposite, newest = self._try(low), self._try(high)
        if self._hits(opposite) or self._hits(newest):
            return (opposite if self._hits(opposite) else newest), None
        if newest.overshoots == opposite.overshoots:
            return _nearest([opposite, newest]), None
        replaced = None
        while True:
            best = _nearest([opposite, newest])
            size = max(abs(newest.value), 1e-6 * (high - low))
            narrowest = max(1e-10 * size, _NOISE_SHARE * self._value_error(best))
            # Between two plateaus, one of which meets the target, the jump's digits do not matter.
            meets = abs(best.miss) <= self._tolerance(best)
            if meets and self._level_width(opposite) and self._level_width(newest):
                narrowest = max(narrowest, _JUMP_PRECISION * self._level_width(best))
            narrow = abs(newest.value - opposite.value) <= narrowest
            if narrow or self._hits(best) or len(self._trials) == _MOST_TRIALS:
                return best, (newest if best is opposite else opposite)
            trial = self._try(_interpolate(newest, opposite, replaced))
            if trial.overshoots == newest.overshoots:
                replaced = newest
            else:
                replaced = opposite
                opposite = newest
            newest = trial

    def _level_width(self, trial: Trial) -> float:
        """The distance to the farthest trial that has the same figure as this one."""
        near = _NOISE_SHARE * self._noise(trial)
        same = [other for other in self._trials if abs(other.miss - trial.miss) <= near]
        return max(abs(other.value - trial.value) for other in same)

    def _value_error(self, best: Trial) -> float:
        """The figure's standard error over its slope to the nearest trial clear of the noise."""
        if not best.std_error:
            return 0.0
        run = self._run_for(best, _DEVIATIONS * best.std_error)
        return run / _DEVIATIONS if run else (self._request.high - self._request.low) / 2

    def _local_error(self, best: Trial) -> float:
        """The figure's standard error over its slope between two new trials, one on each side.

        The search's own trials may all lie far off, or on the steeper side of a curve.
        """
        std_error = self._value_error(best)
        if not std_error:
            return 0.0
        for deviations in _SLOPE_DEVIATIONS:
            below = self._try(max(best.value - deviations * std_error, self._request.low))
            above = self._try(min(best.value + deviations * std_error, self._request.high))
            change = abs(above.miss - below.miss)
            if change > _DEVIATIONS * best.std_error:
                return best.std_error * (above.value - below.value) / change
        return (above.value - below.value) / 2

    def _run_for(self, best: Trial, change: float) -> float | None:
        """How far the value moves as the figure changes by this much, if any trial shows that."""
        clear = [trial for trial in self._trials if abs(trial.miss - best.miss) > change]
        if not clear:
            return None
        other = min(clear, key=lambda trial: abs(trial.value - best.value))
        return change * abs((other.value - best.value) / (other.miss - best.miss))

    def _edge(self, best: Trial, direction: int) -> tuple[float, float]:
        """Two values between which the figure leaves its level, going down (−1) or up (1).

        They are the same if it keeps that level to the end of the search.
        """
        inside = best.value
        for trial in sorted(self._trials, reverse=direction < 0):
            if (trial.value - best.value) * direction > 0:
                if abs(trial.miss - best.miss) > self._tolerance(best):
                    return inside, trial.value
                inside = trial.value
        return inside, inside

    def _is_flat(self, best: Trial, at_jump: bool) -> bool:
        """Whether the figure keeps its level over a range that is wide enough to matter.

        That is 1% of the search or 5% of the value, whichever is less, and four times as far as
        the figure's error explains on the slope to the nearest other level.
        """
        run = self._run_for(best, self._tolerance(best))
        if run is None:
            return True
        span = self._request.high - self._request.low
        reach = max(min(0.01 * span, 0.05 * abs(best.value) or span), 4 * run)
        # A search that has closed in along a slope, free of noise, has shown that there is one.
        sloping = not (at_jump or best.std_error) and any(
            abs(trial.value - best.value) < reach and not self._hits(trial)
            for trial in self._trials
            if trial.miss != best.miss
        )
        for direction in (-1, 1):
            far = best.value + direction * reach
            inside, outside = self._edge(best, direction)
            if not sloping and min(inside, outside) < far < max(inside, outside):
                self._try(far)
                inside, _ = self._edge(best, direction)
            if (inside - far) * direction >= 0:
                return True
        return False

    def _find_edges(self, best: Trial) -> None:
        """Close in on both edges of the plateau that holds this trial."""
        for _ in range(_MOST_EDGE_HALVINGS):
            below = self._edge(best, -1)
            above = self._edge(best, 1)
            for inside, outside in (below, above):
                if abs(outside - inside) > _EDGE_PRECISION * (above[0] - below[0]):
                    self._try((inside + outside) / 2)

    def _as_good(self, best: Trial, value: float) -> Trial:
        """The trial at this value, or else the nearest, that meets the target as well as `best`."""
        self._try(value)
        allowed = abs(best.miss) + self._noise(best) / _DEVIATIONS
        as_good = [trial for trial in self._trials if abs(trial.miss) <= allowed]
        return min(as_good, key=lambda trial: abs(trial.value - value))

    def _plateau_warning(self, chosen: Trial, first: float, last: float) -> Notice:
        target = self._request.target
        noise = ", as far as the simulation can tell," if chosen.std_error else ""
        return Notice(
            code="solution_not_unique",
            detail=f"`{target.field}` stays at {chosen.miss + target.value:.8g}{noise} for every "
            f"value from about {first:.6g} to {last:.6g}. Any of them meets the target as well as "
            f"{chosen.value:.6g} does, so choose among them on other grounds.",
        )

    def _jump_warning(self, best: Trial) -> Notice:
        target = self._request.target
        return Notice(
            code="target_not_met",
            detail=f"`{target.field}` jumps past {target.value:g} at {best.value:.8g}, so no value "
            f"meets it. The nearest is {best.miss + target.value:.8g}.",
        )

    def _out_of_reach(self) -> InputError:
        request = self._request
        low, high = (trial.miss + request.target.value for trial in self._trials[:2])
        cure = "Widen `low` and `high`" if low != high else "Vary a number that moves it"
        return InputError(
            "/target/value",
            f"`{request.target.field}` is {low:.8g} at {request.low:g} and {high:.8g} at "
            f"{request.high:g}, so {request.target.value:.8g} is not between them. "
            f"{cure}, or change the target.",
        )


def _rounding(target: float, is_price: bool) -> float:
    """How far a target may be from the figure that it was copied from.

    That is half a unit in its last digit, if it has at least four significant digits for a price,
    or three for a metric. A rounder target, such as 100 or 0.01, is taken to be meant as it is.
    """
    written = Decimal(repr(float(target))).normalize()
    digits = len(written.as_tuple().digits)
    half_unit = 0.5 * 10.0 ** (written.adjusted() - digits + 1)
    return max(half_unit if digits >= (4 if is_price else 3) else 0.0, 1e-6 * abs(target))


def _nearest(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: abs(trial.miss))


def _interpolate(a: Trial, b: Trial, c: Trial | None) -> float:
    """Chandrupatla's step: inverse quadratic where three points allow it, and otherwise halving.

    `a` is the newest end of the bracket, `b` is its other end, and `c` is the end `a` replaced.
    """
    share = a.miss / (a.miss - b.miss)
    if c:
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
