"""The cases in which a risk year can start, when `from_event` counts over the whole term.

The first events to enter such a layer are free, and a bond that has some left has lost nothing. So
there is a case for each number left, and only that with none has any total from the years gone by.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pricing_core.contract.terms import Contract
from pricing_core.contract.triggers.layer import Layer
from pricing_core.engines.exact.exact_risk import refusal
from pricing_core.engines.exact.year_tables.layer_amounts import LayerAmounts
from pricing_core.engines.exact.year_tables.rises import Case, Rises, year_atoms
from pricing_core.engines.exact.year_tables.risk_years import RiskYears
from pricing_core.engines.exact.year_tables.rules import YearRule, year_rules
from pricing_core.engines.exact.year_tables.total_law import Atoms, TotalLaw

_MOST_FREE_EVENTS = 4


class FreeEvents:
    """A contract's `count` risk years, which `build` lists from their rules, in every case.

    Most contracts have no free events that outlast a risk year, and so only the one case.
    """

    def __init__(
        self, contract: Contract, count: int, build: Callable[[list[YearRule]], RiskYears]
    ) -> None:
        layer, state = contract.trigger, contract.state
        if count > 1 and isinstance(layer, Layer) and not (layer.annual_reset or layer.aggregate):
            free = LayerAmounts(layer, state).free_events
            if free > _MOST_FREE_EVENTS:
                raise refusal(
                    f"On a year table, the exact engine follows {_MOST_FREE_EVENTS} free events "
                    f"over the term, and `from_event` leaves {free}."
                )
            fresh = state._replace(events_to_date=0)
            layers = (replace(layer, from_event=left + 1) for left in range(free + 1))
            rules = [year_rules(each, fresh, count) for each in layers]  # By the number left.
        else:
            rules = [year_rules(layer, state, count)]
        self.none_left, *self._some_left = map(build, rules)
        self._counted = []
        if self._some_left:
            counting = {rule: _counting(rule) for rule in rules[0]}
            self._counted = [build([counting[rule] for rule in rules[0]])]

    @property
    def other_lists(self) -> list[RiskYears]:
        """The risk years that are listed besides those with `none_left`."""
        return [*self._some_left, *self._counted]

    def cases(self, year: int, law: TotalLaw, rises: list[Rises]) -> list[Case]:
        """The cases of a risk year whose total so far has this law.

        `rises` are the year's for a bond that has no free events left.
        """
        if not self._some_left:
            return [Case(law, rises)]
        chances = self._chances[year]
        others = (
            Case(TotalLaw.of_nothing(law.top, law.points, chance), own[year])
            for chance, own in zip(chances.tolist(), self._rises, strict=True)
        )
        # The other cases are part of the law's chance of no loss, and must not be counted twice.
        taken_out = Atoms(np.zeros(1), -chances.sum() * np.eye(len(law.atoms.masses), 1))
        return [Case(law.with_atoms([taken_out]), rises), *others]

    @cached_property
    def _rises(self) -> list[list[list[Rises]]]:
        """By the number left less 1, and risk year. None of their events is grouped."""
        return [years.rises(years.most_work, high=False) for years in self._some_left]

    @cached_property
    def _chances(self) -> list[np.ndarray]:
        """By risk year, and the number of free events left at its start less 1: the probability."""
        [years] = self._counted
        free = len(self._some_left)
        used = [np.eye(free)[0]]
        for rises, steps in zip(years.rises(years.most_work, high=False), years.steps, strict=True):
            counts, (chances,) = year_atoms(rises, steps.stop - 1, free - 1)
            used.append(np.convolve(used[-1], np.bincount(counts.astype(int), chances))[:free])
        return [each[::-1] for each in used]


def _counting(rule: YearRule) -> YearRule:
    """The rule whose total is the number of events that enter the layer of this one."""
    assert rule.layer
    entries = replace(rule.layer, counts_entries=True)
    return rule._replace(amounts=entries.in_order, layer=entries)
