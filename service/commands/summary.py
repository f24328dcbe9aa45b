"""A pricing result's main figures, as plain text."""

import math
import textwrap

from models.results import PricingResult
from service.commands.setup import printable


def summarise(result: PricingResult) -> str:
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
        ("  of which principal", amount(result.principal_value)),
        ("  of which coupons", amount(result.coupon_value)),
        ("Riskless price", amount(result.riskless_price)),
    ]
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
    if result.engine.paths:
        paths = f"Monte Carlo, {result.engine.paths:,} paths, seed {result.engine.seed}"
        rows += [("", ""), ("Engine", paths)]

    lines = [f"{label:<25}{text}".rstrip() for label, text in rows]
    for warning in result.warnings:
        lines += ["", textwrap.fill(printable(f"Warning ({warning.code}): {warning.detail}"), 100)]
    return "\n".join(lines)


def _percent(fraction: float) -> str:
    """A percentage to four significant digits, so that a remote risk never prints as zero."""
    return f"{100 * fraction:.4g}%"


def _places(size: float, width: float) -> int:
    """Decimal places for six digits of the price, or two of its uncertainty if that is more."""
    places = 6 - math.ceil(math.log10(abs(size))) if size else 2
    for_error = 2 - math.floor(math.log10(width)) if width > 0 else 0
    return max(0, places, min(for_error, places + 2))
