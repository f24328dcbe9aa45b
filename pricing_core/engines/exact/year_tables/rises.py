"""What the payoffs need to know of how the running total rises through one risk year."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.engines.exact.year_tables.total_law import Atoms, TotalLaw


class Earning(NamedTuple):
    """The mean principal that still earns its coupon, over the law of the years gone by.

    It is the principal with which the coupon period opened, or nothing after a wipe-out.
    """

    period_steps: np.ndarray  # By time step: the one with which its coupon period opened.
    # In a period that opened before this risk year: by entry of `Rises.totals`.
    carried: np.ndarray
    # In any other: from the entry that held when the period opened, and the one that holds now.
    within: Callable[[np.ndarray, np.ndarray], np.ndarray]


class Rises(ABC):
    """How some of a table's years raise the running total through one risk year.

    A figure is given by its `values`: one for each entry of `totals`. Results by time step cover
    the bond's whole timeline.
    """

    # What a year may have added at some time, in falling order, which makes look-ups quick. It ends
    # with the 0 that every year starts from.
    totals: np.ndarray

    @abstractmethod
    def by_step(self, values: np.ndarray) -> np.ndarray:
        """The change in a figure's mean during each time step."""

    @abstractmethod
    def by_peril(self, values: np.ndarray, count: int) -> np.ndarray:
        """The part of that change, over the year, that the events of each peril cause."""

    @abstractmethod
    def wipe_outs(self, earning: Earning, highest: int) -> np.ndarray:
        """The mean principal that stops earning, by power and time step.

        It is multiplied by how far through the step that happens, to each power up to `highest`.
        """

    @abstractmethod
    def wipe_out_errors(self, errors: np.ndarray) -> np.ndarray:
        """By time step: the most that `wipe_outs` can be out, if `Earning` is out by `errors`."""

    @abstractmethod
    def reached(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """What these years may have added by the end of a time step, and the chance of each.

        The amounts are in order of table year, with equally many for each.
        """

    @abstractmethod
    def excess_before(self, opening_step: int, level: float, step: int) -> np.ndarray:
        """By amount `reached` in a step: the mean excess over `level` as `opening_step` began."""


def errors_of_changes(errors: np.ndarray) -> np.ndarray:
    """By entry of `Rises.totals`: the error in a figure's change from its value at a total of 0.

    `errors` are those of the values themselves. The last, at 0, counts in every change.
    """
    return np.append(errors[:-1] + errors[-1], 0.0)


class Case(NamedTuple):
    """One way in which a risk year can start, and go on.

    In every case but a year's first, nothing has been lost so far, so its law needs no grid.
    """

    law: TotalLaw  # Of the total so far. Its masses add up to the case's probability.
    year: Sequence[Rises]


def law_after(cases: Sequence[Case], step: int) -> TotalLaw:
    """The law of the total at the end of a time step."""
    return over_cases([law.plus(year_atoms(year, step, law.top)) for law, year in cases])


def over_cases(laws: Sequence[TotalLaw]) -> TotalLaw:
    """The law of a total, from its part in each case."""
    first, *others = laws
    return first.with_atoms([each.atoms for each in others]) if others else first


def year_atoms(
    year: Sequence[Rises], step: int, top: float, means: Sequence[np.ndarray] | None = None
) -> Atoms:
    """The law, up to `top`, of what a risk year has added by the end of a time step.

    `means` give it a second kind of mass. For each of the rises, they are by amount `reached`.
    """
    amounts = [np.zeros(1)]
    masses = [np.eye(1 if means is None else 2, 1)]
    for number, rises in enumerate(year):
        totals, chances = rises.reached(step)
        kinds = [chances] if means is None else [chances, chances * means[number]]
        risen = np.flatnonzero(totals)
        amounts.append(totals[risen])
        masses.append(np.take(kinds, risen, axis=1))
    masses[0] *= max(1 - sum(own[0].sum() for own in masses[1:]), 0.0)
    return Atoms.merged(np.concatenate(amounts), np.concatenate(masses, axis=1), top)
