"""A result's main figures, as plain text."""

import math
from collections.abc import Callable, Iterator

from pydantic import BaseModel

from models.labels import labels_of
from models.results import PricingResult
from pricing_core.common.wording import count, several
from service.commands.setup import printable
from service.commands.terminal import aligned, warning_lines

_BASES = {
    "none": "expected value, with no load for risk",
    "distortion": "with a load for risk, by Wang's transform",
}


def summarise_job(request: BaseModel, result: BaseModel) -> str:
    """A job's name, its key figures, the start of its main table, and its warnings."""
    name = labels_of(request).get("name")
    lines = [printable(name), ""] if name else []
    if isinstance(result, PricingResult):
        return "\n".join([*lines, summarise_price(result)])
    # These import every kind's schemas, which would slow a price.
    from models.presentation.brief import brief
    from models.presentation.overview import all_warnings, axis_headers
    from models.what_if import SolutionRequest

    figures, headers, rows, rows_left_out = brief(result, axis_headers(request))
    solved_for = [("Solved for", request.path)] if isinstance(request, SolutionRequest) else []
    lines += aligned([*solved_for, *figures])
    if rows:
        lines += ["", *aligned([headers, *rows])]
    if rows_left_out:
        lines.append(f"... and {rows_left_out:,} more rows, which `--report FILE.csv` writes.")
    return "\n".join([*lines, *warning_lines(all_warnings(result))])


def summarise_price(result: PricingResult) -> str:
    """The price, its parts, the risk metrics and any warnings, laid out for a terminal."""
    interval = result.confidence_interval
    metrics = result.metrics
    places = _places(result.riskless_price, interval.high - interval.low)

    def amount(value: float) -> str:
        return f"{value:,.{places}f}"

    if result.engine.type == "exact":
        accuracy = f"exact to within {result.error_bound or 0:.1g}"
    else:
        accuracy = (
            f"standard error {amount(result.std_error)}; "
            f"95% interval {amount(interval.low)} to {amount(interval.high)}"
        )
    rows = [
        ("Price", f"{amount(result.price)}  ({accuracy})"),
        ("  basis", _BASES[result.risk_load or "none"]),
        ("  of which principal", amount(result.principal_value)),
        ("  of which coupons", amount(result.coupon_value)),
    ]
    rows += [
        (f"Price at {market.type} spread", amount(market.price))
        for market in result.market_spreads
        if market.price is not None
    ]
    rows.append(("Riskless price", amount(result.riskless_price)))
    if result.accrued_interest:
        rows.append(("Clean price", amount(result.clean_price)))
    rates = [("Par coupon", result.par_coupon), ("Discount margin", result.discount_margin)]
    rates += [(f"Spread ({market.type})", market.spread) for market in result.market_spreads]
    rows += [(label, _percent(rate)) for label, rate in rates if rate is not None]
    rows += [("", ""), ("", f"{'Term':<14}First year")]
    for name in ("attachment_probability", "exhaustion_probability", "expected_loss"):
        term = _percent(getattr(metrics.term, name))
        first_year = _percent(getattr(metrics.first_year, name))
        rows.append((name.replace("_", " ").capitalize(), f"{term:<14}{first_year}"))
    if result.fits:
        rows += [("", ""), *_fit_rows(result, amount)]
    if result.engine.paths:
        paths = f"Monte Carlo, {result.engine.paths:,} paths, seed {result.engine.seed}"
        rows += [("", ""), ("Engine", paths)]

    lines = [f"{label:<25}{text}".rstrip() for label, text in rows]
    return "\n".join([*lines, *warning_lines(result.warnings)])


def _fit_rows(result: PricingResult, amount: Callable[[float], str]) -> Iterator[tuple[str, str]]:
    """The fits behind the price and, if asked for, the 90% intervals that their data allows."""
    for fit in result.fits or ():
        families = several(fit.families, lambda family: family.name, most=4)
        words = f"{fit.calibration_id}, for {fit.path}: {count(fit.observations, 'observation')}"
        yield "Fit", printable(f"{words}; {families}")
    if found := result.uncertainty:
        yield "Given the data (90%)", f"{count(found.draws, 'draw')}, {found.failed_draws} failed"
        yield "  price", f"{amount(found.price.low)} to {amount(found.price.high)}"
        for name in ("expected_loss", "attachment_probability"):
            figure = getattr(found, name)
            yield (
                f"  {name.replace('_', ' ')}",
                f"{_percent(figure.low)} to {_percent(figure.high)}",
            )


def _percent(fraction: float) -> str:
    """A percentage to four significant digits, so that a remote risk never prints as zero."""
    return f"{100 * fraction:.4g}%"


def _places(size: float, width: float) -> int:
    """Decimal places for six digits of the price, or two of its uncertainty if that is more."""
    places = 6 - math.ceil(math.log10(abs(size))) if size else 2
    for_error = 2 - math.floor(math.log10(width)) if width > 0 else 0
    return max(0, places, min(for_error, places + 2))
