"""The `multi_indicator` trigger, of Tang, Wen, Ling and Zhang, "Pricing multi-event-triggered
catastrophe bonds based on a copula-POT model".

An event's excess on indicator i is aᵢ = max(xᵢ − uᵢ, 0) / xᵢ, where uᵢ is the attachment. Its three
scores are the products of (1 − aᵢ), of (1 − aᵢaⱼ) over pairs, and of (1 − aᵢaⱼaₖ) over triples.
A retention reduces each score over a risk year's events, to α, β and γ. The year's coupon is paid
on α times the principal at its start. The principal is then multiplied by β, and halved if γ < 1.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from statistics import fmean
from typing import NamedTuple, Self

from models.base import Notice
from models.bond import Bond, BulletCoupon
from models.triggers import MultiIndicatorTrigger
from pricing_core._numerics.quantile_table import MAX_VALUE
from pricing_core.common.dates import is_month_end
from pricing_core.common.errors import InputError
from pricing_core.common.wording import given, given_percent, several
from pricing_core.contract import reach
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, to_exceed
from pricing_core.contract.trigger import Balance, BondState, Trigger, misfit
from pricing_core.events.event import Event, EventTraits
from pricing_core.events.limits import EventLimits

_RETENTIONS: dict[str, Callable[[Sequence[float]], float]] = {
    "mean": fmean,
    "max": max,
    "min": min,
    "product": math.prod,
}


class Attachment(NamedTuple):
    """Where one indicator starts to count, as the term sheet states it: by level or by quantile."""

    indicator: str
    level: float | None
    quantile: float | None

    def describe(self) -> str:
        if self.level:
            return f"“{self.indicator}” above {given(self.level)}"
        return f"“{self.indicator}” above its {given_percent(self.quantile or 0)} quantile"


@dataclass(frozen=True)
class MultiIndicator(Trigger):
    attachments: tuple[Attachment, ...]
    retentions: tuple[str, str, str]  # For the scores over single indicators, pairs and triples.
    # Each watched indicator's place in the risk model, and its level. `for_events` fills this in.
    levels: tuple[tuple[int, float], ...] = ()
    names: tuple[str, ...] = ()  # Of all the risk model's indicators, filled in likewise.

    coupon_periods_are_risk_years = True

    @classmethod
    def from_schema(cls, schema: MultiIndicatorTrigger) -> Self:
        attachments = (Attachment(a.indicator, a.level, a.quantile) for a in schema.attachments)
        usual = schema.retention
        retentions = usual, schema.pair_retention or usual, schema.triple_retention or usual
        return cls(tuple(attachments), retentions)

    def principal_over_time(self, events: Sequence[Event], state: BondState) -> list[Balance]:
        """The balance after each event is what the bond would owe if its risk year ended there."""
        balances = []
        principal = state.principal
        for _, year in groupby(events, lambda event: event.risk_year):
            opening = principal
            scores = []
            for event in year:
                scores.append(self._scores(event))
                by_rule = zip(self.retentions, zip(*scores, strict=True), strict=True)
                alpha, beta, gamma = (_RETENTIONS[rule](own) for rule, own in by_rule)
                principal = opening * beta * (0.5 if gamma < 1 else 1.0)
                principal = principal if principal > PRINCIPAL_TOLERANCE else 0.0
                balances.append(Balance(event.time, principal, coupon_factor=alpha))
        return balances

    def _scores(self, event: Event) -> list[float]:
        """The event's scores over single indicators, pairs and triples.

        All that matters of the last is whether it is below 1, so it is given as 0 or 1, which no
        rounding can blur.
        """
        readings = [(event.indicators[place], level) for place, level in self.levels]
        excesses = [(x - level) / x for x, level in readings if x > to_exceed(level)]
        singles = math.prod(1 - a for a in excesses)
        pairs = math.prod(1 - a * b for a, b in combinations(excesses, 2))
        return [singles, pairs, float(len(excesses) < 3)]

    def for_events(self, events: EventTraits) -> Self:
        if not events.indicators:
            raise misfit(events)
        names = list(events.indicators)
        levels = []
        for index, (name, level, quantile) in enumerate(self.attachments):
            pointer = f"/bond/trigger/attachments/{index}"
            if name not in names:
                raise InputError(
                    f"{pointer}/indicator",
                    f"{name!r} is an unknown indicator. The risk model has: {', '.join(names)}.",
                )
            level = level or events.indicators[name](quantile or 0.0)
            if not level < MAX_VALUE:
                raise InputError(
                    pointer,
                    f"This attachment is beyond the range that can be simulated, {1 / MAX_VALUE:g} "
                    f"to {MAX_VALUE:g}. Move it, or check the severity of {name!r}.",
                )
            levels.append((names.index(name), level))
        return replace(self, levels=tuple(sorted(levels)), names=tuple(names))

    def check_bond(self, bond: Bond) -> None:
        coupon = bond.coupon
        if isinstance(coupon, BulletCoupon) or (coupon and coupon.per_year != 1):
            field = "type" if isinstance(coupon, BulletCoupon) else "per_year"
            raise InputError(
                f"/bond/coupon/{field}",
                "A multi-indicator bond's coupons are annual: give a `fixed` or `floating` coupon "
                "with `per_year` 1.",
            )
        for name in ("first_coupon", "risk_start"):
            if bond.dates and getattr(bond.dates, name) not in (None, bond.dates.issue):
                raise InputError(
                    f"/bond/dates/{name}",
                    "A multi-indicator bond's coupon periods are its risk years, counted from "
                    f"issue: leave `{name}` out.",
                )
        if coupon and bond.dates and bond.dates.end_of_month and not is_month_end(bond.dates.issue):
            raise InputError(
                "/bond/dates/end_of_month",
                "A multi-indicator bond's coupon periods are its risk years, counted from issue, "
                "which is not a month end: leave `end_of_month` out.",
            )

    def reach_warnings(
        self, limits: EventLimits, state: BondState, risk_years: int
    ) -> Iterator[Notice]:
        by_quantile = {each.indicator for each in self.attachments if each.quantile}
        reasons = []
        for place, level in self.levels:
            sizes = limits.sizes[place]
            measure = f"reading of “{self.names[place]}”"
            if sizes.practical_most <= to_exceed(level):
                why = reach.largest_size(sizes, level, measure)
                reasons.append(f"The attachment at {given(level)} cannot be reached: {why}.")
            if self.names[place] not in by_quantile:
                yield from reach.far_above("attachment", level, sizes, measure)
                yield from reach.far_below("attachment", level, sizes.large, measure)
                yield from reach.always_exceeded("attachment", [level], sizes, measure)
        in_reach = len(self.levels) - len(reasons)
        if not in_reach:
            yield reach.cannot_attach(" ".join(reasons))
        elif reasons:
            if in_reach == 1:
                reasons.append("It takes two indicators to cut the principal, which is thus safe.")
            yield Notice(code="level_out_of_reach", detail=" ".join(reasons))

    def describe(self) -> str:
        singles, pairs, triples = self.retentions
        others = f" over single indicators, the {pairs} over pairs and the {triples} over triples"
        return (
            f"Watches {several(self.attachments, Attachment.describe)}. One in excess cuts the "
            "year's coupon; two or more at once cut the principal. A year's events are combined "
            f"by the {singles} of their scores{'' if singles == pairs == triples else others}."
        )
