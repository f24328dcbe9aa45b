"""A term sheet and its valuation in plain words."""

from models.bond import AnnualReset, Bond, BulletCoupon, Coupon, FixedCoupon
from models.pricing import PastEvent, Valuation
from models.results import StateAtValuation
from pricing_core.common.wording import count, given, given_percent, several
from pricing_core.contract.triggers import resolve_trigger
from service.reports.formats import number, percent
from service.reports.page import Fact

_HOW_OFTEN = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}


def bond_summary(bond: Bond) -> str:
    """One phrase that tells this bond from others."""
    term = f"a term of {_term(bond)}" if bond.dates is None else f"maturity {bond.dates.maturity}"
    return f"a bond with face value {face_value_words(bond)} and {term}"


def face_value_words(bond: Bond) -> str:
    """The face value, with its currency if the bond names one."""
    return given(bond.face_value) + (f" {bond.currency}" if bond.currency else "")


def bond_facts(bond: Bond) -> list[Fact]:
    facts = [
        ("Face value", face_value_words(bond)),
        ("Term", _term(bond)),
        ("Coupon", _coupon(bond.coupon)),
        ("Trigger", resolve_trigger(bond.trigger).describe()),
    ]
    for reset in sorted(bond.annual_resets or (), key=lambda reset: reset.year):
        facts.append((f"From risk year {reset.year}", _reset(reset)))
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
    past = f"with {given_percent(valuation.principal_outstanding)} of the principal outstanding"
    if valuation.events:
        past = f"after losses of {several(valuation.events, _past_event, '; ')}"
    parts = [when or f"{count(valuation.elapsed_years, 'year')} after issue", past]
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


def state_words(state: StateAtValuation) -> str:
    """Where past events have left a bond."""
    words = f"{percent(state.principal_outstanding)} of the principal outstanding"
    if state.loss_to_date:
        words += f", and a running sum of {number(state.loss_to_date, 6)}"
    if state.events_to_date:
        words += f", and {count(state.events_to_date, 'event')} in the layer since its last reset"
    return words + "."


def _past_event(event: PastEvent) -> str:
    peril = f" from “{event.peril}”" if event.peril else ""
    when = f"on {event.date}" if event.date else f"at {count(event.elapsed_years or 0, 'year')}"
    return f"{given(event.loss)}{peril} {when}"


def _reset(reset: AnnualReset) -> str:
    terms = (
        ("The layer attaches at {}.", reset.attachment, given),
        ("The layer is exhausted at {}.", reset.exhaustion, given),
        ("The fixed rate or spread is {}.", reset.coupon_rate, given_percent),
        ("Modelled losses are multiplied by {}.", reset.loss_scale, given),
    )
    stated = [words.format(show(value)) for words, value, show in terms if value is not None]
    return " ".join(stated) or "No change."


def _term(bond: Bond) -> str:
    dates = bond.dates
    if dates is None:
        return count(bond.term_years or 0, "year")
    words = f"{dates.issue} to {dates.maturity}, {dates.day_count}."
    if dates.first_coupon:
        words += f" First coupon on {dates.first_coupon}."
    if dates.end_of_month is not None:
        words += f" Coupons are {'' if dates.end_of_month else 'not '}moved to month ends."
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
