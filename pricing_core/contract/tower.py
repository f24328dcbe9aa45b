"""A sponsor's tower: the inuring covers, and the bond's layer above or beside them."""

from typing import NamedTuple

from pricing_core.contract.net_loss import NetLossTerms


class Tower(NamedTuple):
    """A layer's terms in the current risk year, for a report to draw."""

    attachment: float
    exhaustion: float
    aggregate: bool
    net_terms: NetLossTerms

    def split(self, loss: float, peril: int) -> tuple[list[float], float]:
        """What each cover recovers of a risk year's first event, and what then counts."""
        covers = self.net_terms.covers
        used = [0.0] * len(covers)
        net = self.net_terms.net_loss(loss, peril, used)
        return [cover.share * taken for cover, taken in zip(covers, used, strict=True)], net
