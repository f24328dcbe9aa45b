"""Rules that span the parts of a pricing request."""

from models.bond import BulletCoupon, FloatingCoupon
from models.pricing import PricingRequest, Valuation
from models.risk import MultiIndicatorRisk, SemiMarkovRisk
from models.triggers import LayerTrigger, MultiIndicatorTrigger, Step, StepsTrigger
from pricing_core.common.errors import InputError


def check_request(request: PricingRequest, valuation: Valuation) -> None:
    """Raises `InputError` for a combination that makes no sense."""
    _check_trigger_fits_risk(request)
    if isinstance(request.bond.trigger, MultiIndicatorTrigger):
        _check_multi_indicator(request, request.bond.trigger)
    _check_valuation(request, valuation)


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
