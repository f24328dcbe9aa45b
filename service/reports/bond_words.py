"""A term sheet and its valuation in plain words."""

from models import triggers
from models.bond import Bond, BulletCoupon, Coupon, FixedCoupon
from models.pricing import Valuation
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.page import Fact

_HOW_OFTEN = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}


def bond_summary(bond: Bond) -> str:
    """One phrase that tells this bond from others."""
    term = f"a term of {_term(bond)}" if bond.dates is None else f"maturity {bond.dates.maturity}"
    return f"a bond with face value {given(bond.face_value)} and {term}"


def bond_facts(bond: Bond) -> list[Fact]:
    facts = [
        ("Face value", given(bond.face_value)),
        ("Term", _term(bond)),
        ("Coupon", _coupon(bond.coupon)),
        ("Trigger", _trigger(bond.trigger)),
    ]
    if default := bond.issuer_default:
        words = f"Probability {given_percent(default.probability)} over the term"
        if default.probability_if_triggered is not None:
            words += (
                f", or {given_percent(default.probability_if_triggered)} once principal is lost"
            )
        facts.append(("Issuer default", words + "."))
    return facts


def valuation_words(valuation: Valuation) -> str:
    when = f"On {valuation.date}" if valuation.date else ""
    parts = [
        when or f"{count(valuation.elapsed_years, 'year')} after issue",
        f"with {given_percent(valuation.principal_outstanding)} of the principal outstanding",
    ]
    if valuation.loss_to_date:
        parts.append(f"losses of {given(valuation.loss_to_date)} so far")
    if valuation.events_to_date:
        parts.append(f"{count(valuation.events_to_date, 'event')} in the layer so far")
    if valuation.current_fixing is not None:
        parts.append(f"the index fixed at {given_percent(valuation.current_fixing)}")
    if valuation.market_price is not None:
        basis = valuation.market_price_basis
        parts.append(f"quoted at a {basis} price of {given(valuation.market_price)}")
    return ", ".join(parts) + "."


def _term(bond: Bond) -> str:
    dates = bond.dates
    if dates is None:
        return count(bond.term_years or 0, "year")
    words = f"{dates.issue} to {dates.maturity}, {dates.day_count}."
    if dates.first_coupon:
        words += f" First coupon on {dates.first_coupon}."
    if dates.risk_start or dates.risk_end:
        start, end = dates.risk_start or dates.issue, dates.risk_end or dates.maturity
        words += f" On risk from {start} until {end}."
    return words


def _coupon(coupon: Coupon | None) -> str:
    if coupon is None:
        return "None"
    if isinstance(coupon, BulletCoupon):
        return f"{given_percent(coupon.rate)} of face value, paid once at maturity"
    paid = _HOW_OFTEN.get(coupon.per_year, f"{coupon.per_year} times a year")
    if isinstance(coupon, FixedCoupon):
        return f"Fixed at {given_percent(coupon.rate)} a year, paid {paid}"
    return f"The floating index plus {given_percent(coupon.spread)} a year, paid {paid}"


def _trigger(trigger: triggers.Trigger) -> str:
    match trigger:
        case triggers.LayerTrigger():
            return _layer(trigger)
        case triggers.StepsTrigger():
            words = f"On total loss since issue: {several(trigger.steps, _step, '; ')}."
            if ending := trigger.on_absorption:
                when = "at maturity" if ending.paid == "maturity" else "at once"
                words += (
                    f" An absorbing state ends the coupons, and {given_percent(ending.principal)} "
                    f"of the face value is repaid {when}."
                )
            return words
        case triggers.EventTiersTrigger():
            tiers = several(
                trigger.tiers,
                lambda tier: f"{given_percent(tier.write_down)} above {given(tier.above)}",
            )
            return f"Each event writes off a share of the face value: {tiers}."
        case triggers.MultiIndicatorTrigger():
            return (
                f"Watches {several(trigger.attachments, _attachment)}. One in excess cuts the "
                "year's coupon; two or more at once cut the principal. A year's events are "
                f"combined by the {trigger.retention} of their scores."
            )


def _step(step: triggers.Step) -> str:
    paid = "each payment"
    if step.coupon is not None:
        paid = f"the principal and {given_percent(step.coupon)} of each coupon"
    return f"above {given(step.above)}, {given_percent(step.principal)} of {paid} is paid"


def _attachment(item: triggers.IndicatorAttachment) -> str:
    level = given(item.level) if item.level else f"its {given_percent(item.quantile or 0)} quantile"
    return f"“{item.indicator}” above {level}"


def _layer(layer: triggers.LayerTrigger) -> str:
    period = "each risk year" if layer.reset == "annual" else "the whole term"
    loss = "an event's loss" if layer.basis == "occurrence" else f"the sum of losses over {period}"
    low, high = given(layer.attachment), given(layer.exhaustion)
    if layer.attachment == layer.exhaustion:
        sentences = [f"All principal is lost once {loss} reaches {low}."]
    else:
        sentences = [f"Principal is written off in proportion as {loss} runs from {low} to {high}."]
    if layer.franchise:
        sentences.append(f"Events under {given(layer.franchise)} do not count.")
    if layer.event_deductible:
        sentences.append(f"{given(layer.event_deductible)} is deducted from each event.")
    if layer.event_cap:
        sentences.append(f"No event counts for more than {given(layer.event_cap)}.")
    if layer.from_event > 1:
        free = count(layer.from_event - 1, "event")
        sentences.append(f"Over {period}, {free} may enter the layer before any counts.")
    return " ".join(sentences)
