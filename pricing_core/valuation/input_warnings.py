"""Warnings about input that can be priced as given, but is probably not what was meant."""

from collections.abc import Iterator, Sequence

from models.base import Notice
from models.rates import CirRates, Rates
from models.spreads import QuotedSpread, SpreadModel
from pricing_core.contract.terms import Contract
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.payments import issue_discount
from pricing_core.events.timeline import SAME_TIME
from pricing_core.market.rates import has_own_index, stated_rates

# From these up, a rate was probably meant as a percentage.
_SUSPECT_INTEREST_RATE = 0.25
_SUSPECT_COUPON_RATE = 0.75
_USUAL_MARGINS = (-0.1, 0.75)

NO_SEASON = Notice(
    code="season_not_given",
    detail="The bond is on risk for part of a year, and the event table has no season, so its "
    "events were spread evenly over the months. That can halve or double the risk of hurricanes. "
    "Give the table's `monthly_weights`, or twelve equal ones to confirm this.",
)


def input_warnings(
    bond: PricingInputs, spread_models: Sequence[SpreadModel] | None
) -> Iterator[Notice]:
    """The warnings that can be given before the bond is priced."""
    contract = bond.contract
    schedule = contract.schedule
    yield from _rate_warnings(bond.rates)
    if coupon := contract.coupon:
        yearly_rate = coupon.rate if schedule.per_year else coupon.rate / max(schedule.term, 1)
        yield from percent_warnings("A coupon", yearly_rate)
        unfixed = coupon.floating and coupon.current_fixing is None
        if unfixed and schedule.starts[0] < -SAME_TIME and not has_own_index(bond.rates):
            yield Notice(
                code="fixing_estimated",
                detail="The current period's index is taken as the forward rate to its end. Give "
                "`valuation.current_fixing` to use the real one.",
            )
    yield from contract.warnings
    event_tables = bond.risk.event_tables
    if event_tables and not all(table.monthly_weights for table in event_tables):
        yield from _season_warnings(contract)
    if bond.kappa and event_tables:
        yield Notice(
            code="distortion_on_event_table",
            detail="A distortion acts on the law of one event's loss, so this price depends on how "
            "many small events the table lists, even those that cannot reach the bond. For a risk "
            "load that depends on the bond's own risk alone, use `spread_models`.",
        )
    if spread_models:
        quoted = [model.spread for model in spread_models if isinstance(model, QuotedSpread)]
        yield from percent_warnings("A quoted spread", max(quoted, default=0.0))
        if len(quoted) < len(spread_models):
            yield from _part_year_warnings(contract)


def percent_warnings(what: str, yearly_rate: float) -> Iterator[Notice]:
    """A warning if a coupon or a spread is so high that it was probably meant as a percentage."""
    if abs(yearly_rate) >= _SUSPECT_COUPON_RATE:
        yield _percent_notice(what, yearly_rate)


def margin_warnings(bond: PricingInputs, margin: float | None) -> Iterator[Notice]:
    """Warnings that the quote behind a discount margin may be in another unit, or for issue."""
    if margin is None:
        return
    face_value = bond.contract.face_value
    if bond.contract.schedule.time_to_issue:
        yield Notice(
            code="quote_before_issue",
            detail="The bond is not yet issued, and `market_price` is taken as paid at the "
            "valuation, as `price` is. If it is to be paid at issue, multiply it by the discount "
            f"factor to that day, {issue_discount(bond.contract, bond.rates):.8g}.",
        )
    if not _USUAL_MARGINS[0] < margin < _USUAL_MARGINS[1]:
        yield Notice(
            code="unusual_margin",
            detail=f"The market price implies a discount margin of {margin:.0%}. Unless the bond "
            f"is distressed, check that it is in the unit of the face value, {face_value:g}.",
        )


def _season_warnings(contract: Contract) -> Iterator[Notice]:
    """A warning if part of a risk year is priced on an event table that has no season."""
    calendar = contract.calendar
    start = max(calendar.start, 0.0)
    end = min(calendar.end, contract.schedule.maturity)
    # A few days more or less than whole years are not worth a warning.
    whole = calendar.starts_year(start, 0.03) and calendar.starts_year(end, 0.03)
    if start < end and not (whole and end - start > 0.5):
        yield NO_SEASON


def _part_year_warnings(contract: Contract) -> Iterator[Notice]:
    """A warning if the bond has no full year on risk for market spreads to rest on."""
    calendar = contract.calendar
    maturity = contract.schedule.maturity
    on_risk = max(min(calendar.end, maturity) - max(calendar.start, 0.0), 0.0)
    # A risk period often stops a few days short of a one-year bond's maturity.
    if maturity < 0.99 or on_risk < 0.95:
        yield Notice(
            code="spreads_for_part_year",
            detail=f"Only {on_risk:.3g} of a year on risk is left, so `market_spreads` pay for "
            "that part of a year's risk. They are not scaled up to a full year.",
        )


def _rate_warnings(rates: Rates) -> Iterator[Notice]:
    highest = max(stated_rates(rates), key=abs)
    if abs(highest) >= _SUSPECT_INTEREST_RATE:
        yield _percent_notice("An interest rate", highest)
    if isinstance(rates, CirRates):
        pull = 2 * rates.mean_reversion * rates.long_run_mean
        if pull < rates.volatility**2:
            yield Notice(
                code="feller_condition",
                detail=f"The Feller condition fails: 2 × mean_reversion × long_run_mean, "
                f"{pull:.4g}, is below volatility², {rates.volatility**2:.4g}. The short rate can "
                "touch zero; the discount factors are still valid.",
            )


def _percent_notice(what: str, value: float) -> Notice:
    return Notice(
        code="rate_looks_like_percent",
        detail=f"{what} of {value:g} means {value:.0%} a year. Rates are fractions, not "
        f"percentages: for {value:g}% give {value / 100:g}.",
    )
