"""What to show first of each kind of result: a few key figures, and one main table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

from models.base import Notice
from models.calibration import CalibrationResult
from models.decomposition import DecompositionResult
from models.exceedance import ExceedanceResult
from models.pool import PoolResult
from models.portfolio import PortfolioResult
from models.presentation.flattening import SUMMARY, FlatTable
from models.results import PricingResult
from models.what_if import SolutionResult, SweepResult

# The name of the table that sets a model's two exceedance curves side by side.
_BOTH_CURVES = "curves"
_SHARED_BY_CURVES = ("return_period", "probability")


class KeyFigure(NamedTuple):
    """One of the figures that sum a result up. A fraction reads best as a percentage."""

    label: str
    value: float
    std_error: float | None = None
    is_fraction: bool = False


class Overview(NamedTuple):
    """A result's key figures, the most telling first, and the name of its main table.

    Where space is short, only the columns that match one of the patterns in `brief` are shown.
    """

    figures: Sequence[KeyFigure]
    table: str = SUMMARY
    brief: Sequence[str] = ()


def overview(result: BaseModel) -> Overview:
    match result:
        case PricingResult():
            flows = ("time", "date", "expected_*", "present_value")
            return Overview(_price_figures(result), "cash_flows", flows)
        case SweepResult():
            columns = ("name", "values.*", "price", "std_error", "metrics.first_year.expected_loss")
            return Overview(_sweep_figures(result), "points", columns)
        case SolutionResult():
            found = KeyFigure("Value found", result.value, result.std_error)
            return Overview([found, *_price_figures(result.pricing)])
        case CalibrationResult():
            return Overview(_fit_figures(result), "parameters", ["*"])
        case ExceedanceResult():
            losses = ("return_period", "*.loss", "*.loss_std_error")
            return Overview(_exceedance_figures(result), _BOTH_CURVES, losses)
        case DecompositionResult():
            premiums = ("id", "value", "expected_loss", "premium", "premium_rate")
            return Overview(_decomposition_figures(result), "buildings", premiums)
        case PoolResult():
            returns = ("value", "probability", "cumulative")
            return Overview(_pool_figures(result), "distribution", returns)
        case PortfolioResult():
            parts = ("name", "expected_loss", "tail.0.level", "tail.0.contribution")
            return Overview(_portfolio_figures(result), "holdings", parts)
    return Overview([])


def main_table(result: BaseModel, tables: dict[str, FlatTable]) -> FlatTable:
    """The table that a reader most likely wants, from the result's flattened `tables`."""
    name = overview(result).table
    if name != _BOTH_CURVES:
        return tables[name]
    both = FlatTable(rows=[{} for _ in tables["occurrence"].rows])
    for curve in ("occurrence", "aggregate"):
        for column, details in tables[curve].columns.items():
            joined = column if column in _SHARED_BY_CURVES else f"{curve}.{column}"
            both.columns[joined] = details
            for row, own in zip(both.rows, tables[curve].rows, strict=True):
                row.update({joined: own[column]} if column in own else {})
    return both


def axis_headers(request: BaseModel) -> dict[str, str]:
    """For the columns of a sweep's points that hold its axes' values, the paths of those axes."""
    axes = getattr(request, "axes", None) or ()
    return {f"values.{index}": axis.path for index, axis in enumerate(axes)}


def all_warnings(result: Any) -> list[Notice]:
    """A result's warnings without repeats. A solution also has those of its pricing."""
    inner = result.pricing.warnings if hasattr(result, "pricing") else []
    return list(dict.fromkeys([*result.warnings, *inner]))


def _estimate(label: str, owner: BaseModel, name: str, is_fraction: bool = False) -> KeyFigure:
    """The field of this name, with the standard error that stands beside it."""
    return KeyFigure(label, getattr(owner, name), getattr(owner, f"{name}_std_error"), is_fraction)


def _price_figures(result: PricingResult) -> list[KeyFigure]:
    basis = {"none": ", with no risk load", "distortion": ", with a risk load"}
    label = "Price" + basis.get(result.risk_load or "", "")
    figures = [KeyFigure(label, result.price, result.std_error)]
    figures += [
        _estimate(f"Price at the {market.type} spread of {market.spread:.2%}", market, "price")
        for market in result.market_spreads
        if market.price is not None
    ]
    if result.uncertainty:
        figures.append(KeyFigure("Given the data, 5th percentile", result.uncertainty.price.low))
        figures.append(KeyFigure("Given the data, 95th percentile", result.uncertainty.price.high))
    year = result.metrics.first_year
    figures.append(_estimate("Expected loss, first year", year, "expected_loss", True))
    figures.append(_estimate("Attachment, first year", year, "attachment_probability", True))
    if result.par_coupon is not None:
        figures.append(KeyFigure("Coupon or spread for par", result.par_coupon, None, True))
    return figures


def _sweep_figures(result: SweepResult) -> list[KeyFigure]:
    by_price = sorted(result.points, key=lambda point: point.price)
    ends = zip(("Lowest price", "Highest price"), by_price[:1] + by_price[-1:], strict=False)
    figures = [KeyFigure(label, point.price, point.std_error) for label, point in ends]
    figures.append(KeyFigure("Points priced", len(result.points)))
    if result.failed_points:
        figures.append(KeyFigure("Points that failed", len(result.failed_points)))
    return figures


def _fit_figures(result: CalibrationResult) -> list[KeyFigure]:
    figures = [
        KeyFigure("Events a year", each.estimate, each.std_error)
        for each in result.parameters
        if each.name in ("rate", "frequency.rate", "frequency.mean")
    ]
    figures.append(KeyFigure("Observations", result.observations))
    return figures if result.aic is None else [*figures, KeyFigure("AIC", result.aic)]


def _exceedance_figures(result: ExceedanceResult) -> list[KeyFigure]:
    figures = []
    if result.annual_mean is not None:
        figures.append(_estimate("Average annual loss", result, "annual_mean"))
    if result.standard_deviation is not None:
        figures.append(KeyFigure("Standard deviation", result.standard_deviation))
    return [*figures, KeyFigure("Years", result.years)]


def _decomposition_figures(result: DecompositionResult) -> list[KeyFigure]:
    return [
        KeyFigure("Total yearly premium", result.total_premium),
        KeyFigure("Expected loss a year", result.expected_loss),
        KeyFigure("Principal of the bonds", sum(bond.principal for bond in result.bonds)),
        KeyFigure("Insured value", result.total_value),
    ]


def _pool_figures(result: PoolResult) -> list[KeyFigure]:
    return [
        KeyFigure("Mean return, if independent", result.mean),
        KeyFigure("Standard deviation", result.std),
        KeyFigure("Chance of any trigger", result.trigger_probability, None, True),
        *(
            KeyFigure(f"Value at risk, {100 * tail.confidence:g}%", tail.value_at_risk)
            for tail in result.tail_risk
        ),
    ]


def _portfolio_figures(result: PortfolioResult) -> list[KeyFigure]:
    figures = [_estimate("Expected loss", result, "expected_loss")]
    for tail in result.tail:
        figures.append(_estimate(f"Value at risk, {100 * tail.level:g}%", tail, "value_at_risk"))
        figures.append(_estimate(f"Tail value, {100 * tail.level:g}%", tail, "tail_value"))
    if result.expected_profit is not None:
        figures.append(_estimate("Expected profit", result, "expected_profit"))
    if result.optimum:
        figures.append(_estimate("Expected profit, optimised", result.optimum, "expected_profit"))
        figures.append(_estimate("Tail value, optimised", result.optimum, "tail_value"))
    return figures
