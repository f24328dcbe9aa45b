"""From the losses that occur to a portfolio's result."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from models.base import Notice
from models.portfolio import (
    HoldingAmount,
    HoldingRisk,
    Optimisation,
    Optimum,
    PortfolioPerilLoss,
    PortfolioRequest,
    PortfolioResult,
)
from pricing_core.analyses.portfolios.measures import PortfolioLoss
from pricing_core.analyses.portfolios.risks import Book
from pricing_core.analyses.portfolios.sample import LossYears, column
from pricing_core.analyses.portfolios.warnings import never_hit_warnings, request_warnings
from pricing_core.analyses.portfolios.worst_years import worst_years
from pricing_core.analyses.portfolios.year_losses import YearRuns
from pricing_core.common.confidence import Z_95
from pricing_core.common.plan import ENGINE_VERSION, Checkpoint
from pricing_core.common.wording import given


@dataclass(frozen=True, eq=False)
class BookLosses:
    """A book's losses in the years that have any."""

    years: LossYears
    fractions: sparse.csc_array  # By year and holding, of the amount held.
    by_peril: sparse.csc_array  # By year and peril, in the amounts' unit.


def portfolio_result(
    request: PortfolioRequest, book: Book, runs: YearRuns, found: BookLosses, checkpoint: Checkpoint
) -> PortfolioResult:
    """The figures of the book as it is held, and its optimum on these same years if asked for."""
    years = found.years
    loss = PortfolioLoss(years, found.fractions @ book.amounts, book.amounts * book.at_risk)
    tails = [
        list(loss.holding_tails(found.fractions, book.amounts, level, checkpoint))
        for level in request.confidence_levels
    ]
    holdings = []
    for number, holding in enumerate(request.holdings):
        rows, fractions = column(found.fractions, number)
        mean = min(years.mean(rows, fractions), 1.0)
        error = years.error(rows, fractions, float(book.at_risk[number]))
        own = HoldingRisk(
            name=holding.name,
            expected_loss=holding.amount * mean,
            expected_loss_std_error=holding.amount * error,
            expected_loss_fraction=mean,
            expected_loss_fraction_std_error=error,
            spread=book.spreads[number],
            tail=[by_holding[number] for by_holding in tails],
        )
        holdings.append(own)
    names = [holding.name for holding in holdings]
    never_hit = np.flatnonzero(book.at_risk & (np.diff(found.fractions.indptr) == 0))
    deviation, deviation_error = loss.deviation()
    probability, probability_error = loss.probability()
    has_spreads = all(spread is not None for spread in np.array(book.spreads)[book.amounts > 0])
    optimum = None
    if request.optimise:
        optimum = _optimum(request, request.optimise, book, found, holdings, checkpoint)
    return PortfolioResult(
        expected_loss=loss.mean,
        expected_loss_std_error=loss.mean_error,
        standard_deviation=deviation,
        standard_deviation_std_error=deviation_error,
        loss_probability=probability,
        loss_probability_std_error=probability_error,
        expected_profit=_income(book, book.amounts) - loss.mean if has_spreads else None,
        expected_profit_std_error=loss.mean_error if has_spreads else None,
        tail=[loss.tail(level) for level in request.confidence_levels],
        holdings=holdings,
        by_peril=_by_peril(book, runs, found),
        exceedance_curve=loss.curve(),
        correlations=list(
            loss.correlations(found.fractions, names, [each.contribution for each in tails[0]])
        ),
        worst_years=list(worst_years(request, book, runs, loss, found.fractions, checkpoint)),
        optimum=optimum,
        method="exact" if runs.exact else "monte_carlo",
        years=runs.count,
        engine_version=ENGINE_VERSION,
        warnings=[
            *request_warnings(request, book, runs),
            *never_hit_warnings([names[number] for number in never_hit], runs),
        ],
    )


def with_fresh_draws(
    result: PortfolioResult, terms: Optimisation, book: Book, years: LossYears, losses: np.ndarray
) -> PortfolioResult:
    """The result, with its optimum measured on years that had no say in choosing it.

    `losses` are those of the optimum's amounts in these years.
    """
    assert result.optimum is not None
    amounts = np.array([each.amount for each in result.optimum.amounts])
    loss = PortfolioLoss(years, losses, amounts * book.at_risk)
    tail = loss.tail(terms.level)
    fresh = {
        "expected_profit": _income(book, amounts) - loss.mean,
        "expected_profit_std_error": loss.mean_error,
        "tail_value": tail.tail_value,
        "tail_value_std_error": tail.tail_value_std_error,
    }
    warnings = list(result.warnings)
    # The limit was met on other years, whose own error is about as large.
    margin = Z_95 * np.sqrt(2) * tail.tail_value_std_error + 1e-6 * terms.max_tail_value
    if tail.tail_value > terms.max_tail_value + margin:
        detail = (
            f"On fresh draws the optimum's tail value is {given(tail.tail_value)}, clearly above "
            f"the limit of {given(terms.max_tail_value)}. Its amounts fit the luck of the years "
            "that chose them. Use more `paths`, or a `max_amount` for each holding."
        )
        warnings.append(Notice(code="optimum_overfitted", detail=detail))
    optimum = result.optimum.model_copy(update=fresh)
    return result.model_copy(update={"optimum": optimum, "warnings": warnings})


def _income(book: Book, amounts: np.ndarray) -> float:
    """A year's spread on these amounts."""
    return float((np.array([spread or 0.0 for spread in book.spreads]) * amounts).sum())


def _by_peril(book: Book, runs: YearRuns, found: BookLosses) -> list[PortfolioPerilLoss]:
    largest = dict.fromkeys(runs.perils, 0.0)
    for risk in book.risks:
        most = max((book.amounts[number] for number in risk.on_risk), default=0.0)
        largest |= {name: max(largest[name], most) for name in risk.perils}
    perils = []
    for number, name in enumerate(runs.perils):
        rows, losses = column(found.by_peril, number)
        mean = found.years.mean(rows, losses)
        error = found.years.error(rows, losses, largest[name])
        perils.append(
            PortfolioPerilLoss(name=name, expected_loss=mean, expected_loss_std_error=error)
        )
    return perils


def _optimum(
    request: PortfolioRequest,
    terms: Optimisation,
    book: Book,
    found: BookLosses,
    holdings: list[HoldingRisk],
    checkpoint: Checkpoint,
) -> Optimum:
    # scipy's optimisers are slow to import, and most requests need none.
    from pricing_core.analyses.portfolios.optimiser import Candidates, best_amounts

    profits = np.array([(each.spread or 0.0) - each.expected_loss_fraction for each in holdings])
    least = np.array([holding.min_amount for holding in request.holdings], float)
    most = [
        terms.budget if each.max_amount is None else each.max_amount for each in request.holdings
    ]
    # More of a bond that earns nothing on average could only add to the tail.
    candidates = Candidates(profits, least, np.where(profits > 0, np.maximum(most, least), least))
    probabilities = found.years.probabilities
    amounts = best_amounts(found.fractions, probabilities, candidates, terms, checkpoint)
    tail = PortfolioLoss(found.years, found.fractions @ amounts, amounts).tail(terms.level)
    return Optimum(
        expected_profit=float((profits * amounts).sum()),
        expected_profit_std_error=0,
        tail_value=tail.tail_value,
        tail_value_std_error=0,
        in_sample_tail_value=tail.tail_value,
        amounts=[
            HoldingAmount(name=each.name, amount=amount)
            for each, amount in zip(holdings, amounts.tolist(), strict=True)
        ],
    )
