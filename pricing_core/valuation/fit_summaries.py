"""What a price says of the fits that it rests on."""

from collections.abc import Iterator
from itertools import groupby

from models.base import Notice
from models.calibration import CalibrationResult
from models.uncertainty import ChosenFamily, FitSummary, RivalFamily
from pricing_core.common.fits import Fits, Path, akaike_weights
from pricing_core.common.resources import Resources
from pricing_core.common.wording import given, several
from pricing_core.engines.inputs import PricingInputs
from pricing_core.events.event import Event

_SIZE_FITS = ("severity", "point_process", "compound", "semi_markov")
# A loss this many times the largest seen stands for one of any size.
_HUGE = 1e6
# A trigger that ignores its first few events is tried on so many of the largest.
_REPEATS = (1, 2, 3, 5, 10)
_MOST_USUAL_EVENTS = 100


def fit_summaries(fits: Fits) -> list[FitSummary] | None:
    """Each fit's id, data size, families and warnings, or None if there is no fit."""
    summaries = [
        FitSummary(
            calibration_id=name,
            path=".".join(map(str, path)),
            observations=fits.results[name].observations,
            largest_loss=_largest_loss(path, fits.results[name]),
            families=list(_families(fits.results[name])),
            warnings=fits.results[name].warnings,
        )
        for path, name in fits.ids.items()
    ]
    return summaries or None


def repeated_warnings(fits: Fits) -> list[Notice]:
    """The fits' own warnings, each saying which fit it comes from."""
    places = {name: path for path, name in reversed(list(fits.ids.items()))}
    return [
        Notice(
            code=notice.code, detail=f"In the fit for `{_dotted(places[name])}`: {notice.detail}"
        )
        for name, result in fits.results.items()
        for notice in result.warnings
    ]


def extrapolation_warnings(
    bond: PricingInputs, fits: Fits, resources: Resources
) -> Iterator[Notice]:
    """A warning for each fit whose largest observed event falls short of the bond's trigger."""
    if bond.contract.wiped_out or not bond.contract.years_on_risk:
        return
    for path, name in fits.ids.items():
        result = fits.results[name]
        if result.type == "multi_indicator":
            yield from _beyond_indicators(bond, result)
        elif not bond.risk.traits.indicators and (largest := _largest_loss(path, result)):
            yield from _beyond_losses(bond, path, largest, _usual_events(bond, result, resources))


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))


def _families(result: CalibrationResult) -> Iterator[ChosenFamily]:
    for component, group in groupby(result.candidates, lambda each: each.component):
        candidates = list(group)
        chosen, *rivals = (
            RivalFamily(name=each.name, weight=weight)
            for each, weight in zip(candidates, akaike_weights(candidates), strict=True)
        )
        yield ChosenFamily(
            component=component, name=chosen.name, weight=chosen.weight, rivals=rivals
        )


def _greatest_values(result: CalibrationResult) -> list[float]:
    """The greatest value of each series. A result of the first release has only its QQ plots."""
    diagnostics = result.diagnostics
    plotted = [each.quantiles[-1].observed for each in diagnostics.severities if each.quantiles]
    return [each.maximum for each in diagnostics.data] or plotted


def _largest_loss(path: Path, result: CalibrationResult) -> float | None:
    if result.type not in _SIZE_FITS or path[-1] == "waiting_time":
        return None
    return max(_greatest_values(result), default=None)


def _usual_events(
    bond: PricingInputs, result: CalibrationResult, resources: Resources
) -> list[Event]:
    """The events of ordinary risk years, less one: a year's usual number, each of the mean size.

    They matter to a trigger that adds up losses. If they are very many, they stand in groups.
    """
    limits = bond.risk.event_limits(resources)
    counted = result.diagnostics.frequency
    yearly = counted.events / counted.observed_years if counted else limits and limits.yearly_events
    if not (yearly and yearly < 1e9 and result.diagnostics.data):
        return []
    data = result.diagnostics.data[0]
    others = max(round(yearly) - 1, 0)
    mean = max(data.mean, 0.0)
    # No group is larger than the largest loss.
    count = min(others, max(_MOST_USUAL_EVENTS, round(others * mean / data.maximum) + 1), 10_000)
    size = min(others * mean / max(count, 1), data.maximum)
    years = range(min(len(bond.contract.years_on_risk), 10))
    return [Event(year, size, year) for year in years for _ in range(count)]


def _beyond_losses(
    bond: PricingInputs, path: Path, largest: float, usual: list[Event]
) -> Iterator[Notice]:
    """Compare what the largest loss seen would cost the bond with what a far larger one would."""
    contract = bond.contract
    peril = int(path[2]) if path[1:2] == ("perils",) else 0
    year = usual[-1].risk_year if usual else 0
    whole = contract.state.principal

    def principal_after(loss: float, repeats: int) -> float:
        events = [each._replace(peril=peril) for each in usual]
        events += [Event(year, loss, year, peril=peril)] * repeats
        balances = contract.trigger.principal_over_time(events, contract.state)
        return balances[-1].principal if balances else whole

    for repeats in _REPEATS:
        if (least := principal_after(_HUGE * largest, repeats)) < whole:
            break
    else:
        return
    left = principal_after(largest, repeats)
    seen = f"the largest loss observed by the fit for `{_dotted(path)}`, {given(largest)}"
    if left == whole:
        yield Notice(
            code="beyond_largest_loss",
            detail=f"The layer lies beyond {seen}, which would cost no principal. Its risk comes "
            "from extending the fitted law past the data. `uncertainty`, with `rival_models`, "
            "shows how much that could matter.",
        )
    elif left > least:
        yield Notice(
            code="top_of_layer_unobserved",
            detail=f"The top of the layer is higher than {seen}, which would cost "
            f"{(whole - left) / whole:.0%} of the principal. The risk of losing more comes from "
            "extending the fitted law past the data.",
        )


def _beyond_indicators(bond: PricingInputs, result: CalibrationResult) -> Iterator[Notice]:
    """A warning if not even an event with the greatest reading of every indicator would cost."""
    contract = bond.contract
    greatest = _greatest_values(result)
    if len(greatest) != len(bond.risk.traits.indicators):
        return
    event = Event(0.0, 0.0, 0, indicators=tuple(greatest))
    balances = contract.trigger.principal_over_time([event], contract.state)
    if not balances or balances[-1].principal >= contract.state.principal:
        yield Notice(
            code="beyond_largest_loss",
            detail="The trigger lies beyond the largest readings observed, "
            f"{several(greatest, given, '; ')}, which together would cost no principal. Its risk "
            "comes from extending the fitted laws past the data.",
        )
