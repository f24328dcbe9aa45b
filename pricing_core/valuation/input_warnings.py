"""Warnings about input that can be priced as given, but is probably not what was meant."""

from collections.abc import Iterator

from models.base import Notice
from models.bond import FixedCoupon, FloatingCoupon
from models.pricing import PricingRequest, Valuation
from models.rates import CirRates, CurveRates, FlatRates, Rates, VasicekPairRates, VasicekRates
from models.triggers import LayerTrigger
from pricing_core.contract.schedule import SAME_TIME, Schedule
from pricing_core.events.timeline import RiskCalendar

_DOUBTFUL_INTEREST_RATE = 0.25
_DOUBTFUL_COUPON_RATE = 0.75
_USUAL_MARGINS = (-0.1, 0.75)


def doubts_about(
    request: PricingRequest, valuation: Valuation, schedule: Schedule, calendar: RiskCalendar
) -> list[Notice]:
    trigger = request.bond.trigger
    return [
        *_rate_warnings(request.rates),
        *_coupon_warnings(request, schedule),
        *_fixing_warnings(request, valuation, schedule),
        *_spread_warnings(request, schedule),
        *(
            _layer_warnings(trigger, valuation, calendar)
            if isinstance(trigger, LayerTrigger)
            else ()
        ),
    ]


def doubts_about_margin(margin: float | None, face_value: float) -> list[Notice]:
    if margin is None or _USUAL_MARGINS[0] < margin < _USUAL_MARGINS[1]:
        return []
    detail = (
        f"The market price implies a discount margin of {margin:.0%}. Unless the bond is "
        f"distressed, check that it is in the unit of the face value, {face_value:g}."
    )
    return [Notice(code="unusual_margin", detail=detail)]


def _rate_levels(rates: Rates) -> list[float]:
    match rates:
        case FlatRates():
            return [rates.rate]
        case CurveRates():
            return [point.zero_rate for point in rates.points]
        case VasicekPairRates():
            return [r for p in (rates.discount, rates.index) for r in (p.initial, p.long_run_mean)]
        case VasicekRates() | CirRates():
            return [rates.initial, rates.long_run_mean]
    return [0.0]


def _percent_notice(what: str, value: float) -> Notice:
    return Notice(
        code="rate_looks_like_percent",
        detail=f"{what} of {value:g} means {value:.0%} a year. Rates are fractions, not "
        f"percentages: for {value:g}% give {value / 100:g}.",
    )


def _rate_warnings(rates: Rates) -> Iterator[Notice]:
    highest = max(_rate_levels(rates), key=abs)
    if abs(highest) >= _DOUBTFUL_INTEREST_RATE:
        yield _percent_notice("An interest rate", highest)
    if isinstance(rates, CirRates):
        pull, noise = 2 * rates.mean_reversion * rates.long_run_mean, rates.volatility**2
        if pull < noise:
            yield Notice(
                code="feller_condition",
                detail=f"The Feller condition fails: 2 × mean_reversion × long_run_mean, "
                f"{pull:.4g}, is below volatility², {noise:.4g}. The short rate can touch zero; "
                "the discount factors are still valid.",
            )


def _coupon_warnings(request: PricingRequest, schedule: Schedule) -> Iterator[Notice]:
    coupon = request.bond.coupon
    if coupon is None:
        return
    rate = coupon.spread if isinstance(coupon, FloatingCoupon) else coupon.rate
    if not isinstance(coupon, FixedCoupon | FloatingCoupon):
        rate /= max(schedule.term, 1)
    if abs(rate) >= _DOUBTFUL_COUPON_RATE:
        yield _percent_notice("A coupon", rate)


def _fixing_warnings(
    request: PricingRequest, valuation: Valuation, schedule: Schedule
) -> Iterator[Notice]:
    mid_period = schedule.starts[0] < -SAME_TIME
    if (
        mid_period
        and isinstance(request.bond.coupon, FloatingCoupon)
        and valuation.current_fixing is None
        and not isinstance(request.rates, VasicekPairRates)
    ):
        yield Notice(
            code="fixing_estimated",
            detail="The current period's index is taken as the forward rate to its end. Give "
            "`valuation.current_fixing` to use the real one.",
        )


def _spread_warnings(request: PricingRequest, schedule: Schedule) -> Iterator[Notice]:
    if request.spread_models and schedule.maturity < 0.99:
        yield Notice(
            code="spreads_for_part_year",
            detail=f"Only {schedule.maturity:.3g} of a year is left, so `market_spreads` pay for "
            "that part of a year's risk. They are not scaled up to a full year.",
        )


def _layer_warnings(
    layer: LayerTrigger, valuation: Valuation, calendar: RiskCalendar
) -> Iterator[Notice]:
    occurrence, loss, entered = (
        layer.basis == "occurrence",
        valuation.loss_to_date,
        valuation.events_to_date,
    )
    cap, width = layer.event_cap, layer.exhaustion - layer.attachment
    if occurrence and cap and (cap < layer.attachment or (cap == layer.attachment and width)):
        yield Notice(
            code="cannot_attach",
            detail=f"No event can enter this layer: each is capped at {cap:g}, and the layer "
            f"attaches at {layer.attachment:g}.",
        )
    past = "events_to_date" if occurrence else "loss_to_date"
    annual = layer.reset == "annual"
    if (loss or entered) and annual and abs(calendar.year_edges(0.0)[1:]).min() <= SAME_TIME:
        yield Notice(
            code="past_carried_over",
            detail=f"The layer resets at this very moment, yet `{past}` is counted towards the "
            "coming risk year. If it belongs to the year just ended, leave it out.",
        )
    left = min((layer.exhaustion - loss) / width, 1.0) if width else 1.0
    outstanding = valuation.principal_outstanding
    if not occurrence and outstanding > left + 1e-6:
        yield Notice(
            code="principal_not_written_down",
            detail=f"The loss to date leaves at most {left:.6g} of the principal, but "
            f"`principal_outstanding` is {outstanding:g}. It is used as given.",
        )
    # Only while the layer has never been reset must its state explain every write-down.
    if outstanding == 1 or (annual and calendar.year_edges(0.0)[1] <= SAME_TIME):
        return
    too_few, too_little = max(entered, 1) < layer.from_event, outstanding < left - 1e-3
    if too_few if occurrence else too_little:
        yield Notice(
            code="write_down_unexplained",
            detail="Principal has been lost since the layer began to count, but "
            f"`{past}` is too low to have caused "
            "that. It is used as given, which may overstate the price.",
        )
