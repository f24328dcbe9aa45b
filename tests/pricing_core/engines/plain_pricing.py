"""A price by the plain contract: the trigger's rule on each path, and each payment in turn.

The rule, the discount factors and a chain's initial law are catbond's, and have tests of their own.
Nothing else is shared with the engines.
"""

from bisect import bisect_left

import numpy as np

from models.pricing import PricingRequest, Valuation
from pricing_core.contract.trigger import Balance, BondState
from pricing_core.contract.triggers import resolve_trigger
from pricing_core.market.rates import discount_factors, expected_index
from tests.pricing_core.engines.plain_dates import PlainDates
from tests.pricing_core.engines.plain_events import draw_events


class PlainBond:
    def __init__(self, data):
        self.request = PricingRequest.model_validate(data)
        valuation = self.request.valuation or Valuation()
        self.dates = PlainDates(self.request.bond, valuation)
        self.trigger = resolve_trigger(self.request.bond.trigger)
        self.state = BondState(
            valuation.principal_outstanding, valuation.loss_to_date, valuation.events_to_date
        )
        self._opening = Balance(
            -np.inf, self.state.principal, self.trigger.coupon_share(self.state)
        )

    def simulate(self, rng, table, paths):
        """By path: the bond's value, and the share of its principal that is lost by maturity."""
        events = draw_events(rng, self.request, table, self.dates, paths)
        histories = [self.trigger.principal_over_time(own, self.state) for own in events]
        left = np.array([(own or [self._opening])[-1].principal for own in histories])
        return self.values(histories), np.maximum(1 - left / self.state.principal, 0)

    def values(self, histories):
        """The present value of each of these lists of balances."""
        rows = [
            (path, *payment)
            for path, own in enumerate(histories)
            for payment in self._payments(own)
        ]
        path, time, period, repaid, earning, principal = map(np.array, zip(*rows, strict=True))
        paid = repaid + earning * self._coupon_rates(time, period)
        values = paid * discount_factors(self.request.rates, time) * self._solvency(time, principal)
        return self.request.bond.face_value * np.bincount(path, values)

    def _payments(self, balances):
        """Each payment's time and period, the principal that it repays, the principal times the
        length that earns interest, and the principal that stands then."""
        balances = [self._opening, *balances]
        times = [balance.time - 1e-12 for balance in balances]
        now = self._opening
        for period, (start, end, length) in enumerate(self.dates.periods):
            before = now
            now = balances[bisect_left(times, end) - 1]
            if now.redeemed:
                yield now.time, period, now.principal, 0.0, now.principal
                return
            if not self.trigger.pays_interest_at_wipe_out:
                earning = now.coupon_share * length
            elif now.principal:
                earning = before.principal * length
            else:
                accrued = length * (now.time - start) / (end - start)
                yield now.time, period, 0.0, before.principal * accrued, 0.0
                return
            yield end, period, now.principal * (end == self.dates.maturity), earning, now.principal

    def _coupon_rates(self, times, periods):
        coupon = self.request.bond.coupon
        rates = self.request.rates
        if not coupon or coupon.type != "floating":
            return coupon.rate if coupon else 0.0
        if rates.type == "vasicek_pair":
            return coupon.spread + expected_index(rates, times)
        starts, ends, lengths = np.transpose(self.dates.periods)
        ahead = np.maximum(starts, 0)
        growth = discount_factors(rates, ahead) / discount_factors(rates, ends) - 1
        return coupon.spread + (growth / (lengths * (ends - ahead) / (ends - starts)))[periods]

    def _solvency(self, times, principal):
        default = self.request.bond.issuer_default
        if not default:
            return 1.0
        impaired = (principal < 1 - 1e-9) | (self.state.principal < 1)
        probability = np.where(impaired, default.probability_if_triggered, default.probability)
        exposed = np.maximum(times - max(self.dates.issue, 0), 0)
        return (1 - probability) ** (exposed / (self.dates.maturity - self.dates.issue))
