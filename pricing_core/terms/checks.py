"""Rules that span the parts of a pricing request: refusals, and warnings about doubtful input."""

from collections.abc import Iterator

from models.base import Notice
from models.bond import BulletCoupon, FixedCoupon, FloatingCoupon
from models.pricing import PricingRequest, Valuation
from models.rates import CirRates, CurveRates, FlatRates, Rates, VasicekPairRates, VasicekRates
from models.risk import MultiIndicatorRisk, SemiMarkovRisk
from models.triggers import LayerTrigger, MultiIndicatorTrigger, Step, StepsTrigger
from pricing_core.errors import InputError
from pricing_core.terms.schedule import SAME_TIME, Schedule

_DOUBTFUL_INTEREST_RATE = 0.25
_DOUBTFUL_COUPON_RATE = 0.75


def check_request(
    request: PricingRequest, valuation: Valuation, schedule: Schedule
) -> list[Notice]:
    """Refuse what makes no sense, and return warnings about the rest."""
    _check_trigger_fits_risk(request)
    if isinstance(request.bond.trigger, MultiIndicatorTrigger):
        _check_multi_indicator(request, request.bond.trigger)
    _check_valuation(request, valuation)
    return [
        *_rate_warnings(request.rates),
        *_coupon_warnings(request, schedule),
        *_valuation_warnings(request, valuation, schedule),
    ]


def current_step(trigger: StepsTrigger, valuation: Valuation) -> Step | None:
    """The highest step already exceeded at the valuation."""
    return next((s for s in reversed(trigger.steps) if valuation.loss_to_date > s.above), None)


def _check_trigger_fits_risk(request: PricingRequest) -> None:
    trigger, risk = request.bond.trigger, request.risk
    if isinstance(trigger, MultiIndicatorTrigger) != isinstance(risk, MultiIndicatorRisk):
        raise InputError(
            "/bond/trigger/type",
            f"A `{trigger.type}` trigger does not fit a `{risk.type}` risk model. A "
            "`multi_indicator` trigger and risk model go together; `steps`, `layer` and "
            "`event_tiers` go with every other risk model.",
        )
    if not isinstance(trigger, StepsTrigger):
        if getattr(risk, "diffusion", 0):
            raise InputError(
                "/risk/diffusion",
                f"Diffusion moves total loss, not events, so a `{trigger.type}` trigger cannot "
                "see it. Set it to 0, or use a `steps` trigger.",
            )
    elif trigger.on_absorption and not (
        isinstance(risk, SemiMarkovRisk) and any(state.absorbing for state in risk.states)
    ):
        raise InputError(
            "/bond/trigger/on_absorption",
            "Nothing can be absorbed here. Leave `on_absorption` out, or use a `semi_markov` risk "
            "model with an absorbing state.",
        )
    if request.distortion and request.distortion.kappa and risk.type == "year_table":
        raise InputError(
            "/distortion",
            "A year table has no severity law to distort. Leave `distortion` out and use "
            "`spread_models`, or use an `event_table`.",
        )


def _check_multi_indicator(request: PricingRequest, trigger: MultiIndicatorTrigger) -> None:
    assert isinstance(request.risk, MultiIndicatorRisk)
    names = [indicator.name for indicator in request.risk.indicators]
    for index, attachment in enumerate(trigger.attachments):
        if attachment.indicator not in names:
            raise InputError(
                f"/bond/trigger/attachments/{index}/indicator",
                f"{attachment.indicator!r} is an unknown indicator. The risk model has: "
                f"{', '.join(names)}.",
            )
    coupon, dates = request.bond.coupon, request.bond.dates
    if isinstance(coupon, BulletCoupon) or (coupon and coupon.per_year != 1):
        raise InputError(
            "/bond/coupon/type" if isinstance(coupon, BulletCoupon) else "/bond/coupon/per_year",
            "A multi-indicator bond's coupons are annual: give a `fixed` or `floating` coupon "
            "with `per_year` 1.",
        )
    for name in ("first_coupon", "risk_start"):
        if dates and getattr(dates, name) not in (None, dates.issue):
            raise InputError(
                f"/bond/dates/{name}",
                "A multi-indicator bond's coupon periods are its risk years, counted from issue: "
                f"leave `{name}` out.",
            )


def _check_valuation(request: PricingRequest, valuation: Valuation) -> None:
    trigger = request.bond.trigger
    layer = trigger if isinstance(trigger, LayerTrigger) else None
    if isinstance(trigger, StepsTrigger):
        step = current_step(trigger, valuation)
        implied = step.principal if step else 1.0
        if abs(implied - valuation.principal_outstanding) > 1e-9:
            cure = "give that, or correct `loss_to_date`" if implied else "it is worth nothing"
            raise InputError(
                "/valuation/principal_outstanding",
                f"With a loss to date of {valuation.loss_to_date:g}, the steps leave {implied:g} "
                f"of the principal: {cure}.",
            )
    elif valuation.loss_to_date and not (layer and layer.basis == "aggregate"):
        raise InputError(
            "/valuation/loss_to_date",
            "This trigger watches no running sum. Leave `loss_to_date` out, and state past "
            "write-downs in `principal_outstanding`.",
        )
    elif layer and valuation.loss_to_date >= layer.exhaustion:
        raise InputError(
            "/valuation/loss_to_date",
            f"That loss has exhausted the layer at {layer.exhaustion:g}, so the bond is worth "
            "nothing. Give a lower one, counting only events since the last reset.",
        )
    if valuation.events_to_date and not (layer and layer.basis == "occurrence"):
        raise InputError(
            "/valuation/events_to_date", "Only an occurrence layer counts events: leave this out."
        )
    if valuation.current_fixing is not None and not isinstance(request.bond.coupon, FloatingCoupon):
        raise InputError(
            "/valuation/current_fixing", "Only a floating coupon has a fixing: leave this out."
        )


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


def _valuation_warnings(
    request: PricingRequest, valuation: Valuation, schedule: Schedule
) -> Iterator[Notice]:
    trigger, mid_period = request.bond.trigger, schedule.starts[0] < -SAME_TIME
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
    if isinstance(trigger, LayerTrigger) and valuation.loss_to_date > trigger.attachment:
        left = (trigger.exhaustion - valuation.loss_to_date) / (
            trigger.exhaustion - trigger.attachment
        )
        if valuation.principal_outstanding > left + 1e-6:
            yield Notice(
                code="principal_not_written_down",
                detail=f"The loss to date leaves at most {left:.6g} of the principal, but "
                f"`principal_outstanding` is {valuation.principal_outstanding:g}. It is used as "
                "given.",
            )
