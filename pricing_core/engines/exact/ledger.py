"""Principal lost over time: write-downs banked at each reset, plus those of the running stretch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pricing_core.engines.exact.counts import CountClock
from pricing_core.engines.exact.covers import Stretch
from pricing_core.engines.exact.measure import Measure
from pricing_core.engines.exact.write_downs import WriteDownLaws


@dataclass(frozen=True, eq=False)
class Account:
    """What is known on entering a cell. Losses are shares of the principal outstanding.

    A coupon is paid on the principal at its period's start, so it needs the joint law of the loss
    then and the loss now. That is kept as the law of the loss now, with each path weighted by its
    loss then. Once a stretch has written anything off, all its later events count in full, so the
    weighted law moves on by plain convolution.
    """

    source: WriteDownLaws
    clock: CountClock
    level: int
    stretch: Stretch
    opening: float  # The clock's reading when the stretch began.
    stretches: int  # How many have begun.
    banked: Measure  # From past stretches.
    marked: Measure  # The same, weighted by what they had lost at the period's start.
    # If the period began within the stretch: the reading then, and for each value of the year's
    # gamma factor, its probability and the law of the loss then, weighted by the stretch's part.
    period_opening: float = 0.0
    marks: tuple[tuple[float, float, Measure], ...] = ()

    def running(self, reading: float, known: tuple[float, float] | None = None) -> Measure:
        """The stretch's own write-down."""
        count = self.clock.between(self.opening, reading, self.stretch.skipped, known)
        law = self.source.law(count, self.stretch.attachment, self.level)
        return law.capped(1.0, self.stretch.room) if self.stretch.room < 1 else law

    def lost(self, reading: float) -> Measure:
        return self._after_banked(self.running(reading))

    def earning(self, reading: float) -> float:
        """E[principal at the period's start, on the paths that are not yet wiped out]."""
        running = self.running(reading)
        earning = self.banked.mass_with(running) - self.marked.mass_with(running)
        for factor, chance, mark in self.marks:
            if self.stretch.room < 1:
                earning -= chance * mark.mass
            else:
                earning -= chance * mark.mass_with(self._since_period(reading, factor))
        return earning

    def mixing_error(self) -> float:
        """How far the rule for the gamma factor misses the mean loss at the period's start."""
        if not self.marks:
            return 0.0
        mean = self.banked.mass_with(self.running(self.period_opening).weighted())
        return abs(mean - sum(chance * mark.mass for _, chance, mark in self.marks))

    def reset(self, reading: float, period_runs_on: bool) -> "Account":
        marked = self.marked
        if period_runs_on:
            marked = marked.then(self.running(reading))
            for factor, chance, mark in self.marks:
                moved = mark.then(self._since_period(reading, factor))
                if self.stretch.room < 1:
                    moved = moved.capped(mark.mass, self.stretch.room)
                marked = marked.plus(moved, chance)
        return replace(
            self,
            stretch=self.source.cover.later,
            opening=reading,
            stretches=self.stretches + 1,
            banked=self.lost(reading),
            marked=marked,
            marks=(),
        )

    def start_period(self, reading: float, factors: int) -> "Account":
        marks: tuple[tuple[float, float, Measure], ...] = ()
        if reading > self.opening and self.source.cover.limit:
            shape = self.clock.shape if self.clock.ties_counts(reading) else None
            marks = tuple(
                (factor, chance, self._after_banked(self.running(reading, known).weighted()))
                for factor, chance in _gamma_rule(shape, factors)
                for known in [(reading, factor)]
            )
        return replace(self, marked=self.banked.weighted(), period_opening=reading, marks=marks)

    def _after_banked(self, law: Measure) -> Measure:
        return law if self.stretches == 1 else self.banked.then(law)

    def _since_period(self, reading: float, factor: float) -> Measure:
        count = self.clock.between(self.period_opening, reading, 0, (self.period_opening, factor))
        return self.source.law(count, 0.0, self.level)


def accounts(
    source: WriteDownLaws, clock: CountClock, level: int, period_cells: set[int], factors: int
) -> Iterator[Account]:
    """One for each cell. Coupon periods start in `period_cells`, which is empty if none matter.

    A negative binomial year's gamma factor is integrated by a rule with `factors` nodes.
    """
    nothing = Measure.no_loss(source.cells(level), source.width(level))
    account = Account(source, clock, level, source.cover.first, 0.0, 1, nothing, nothing.weighted())
    for cell, reading in enumerate(clock.readings[:-1]):
        if cell and source.cover.annual and clock.opens_year[cell]:
            account = account.reset(reading, bool(period_cells) and cell not in period_cells)
        if cell in period_cells:
            account = account.start_period(reading, factors)
        source.spent += 3e-7 * nothing.cells * (1 + len(account.marks))
        yield account


@lru_cache(maxsize=64)
def _gamma_rule(shape: float | None, nodes: int) -> list[tuple[float, float]]:
    """Gauss's nodes and weights for a gamma law of mean 1, by Golub and Welsch's method."""
    if shape is None:
        return [(1.0, 1.0)]
    n = np.arange(nodes)
    links = np.sqrt(n[1:] * (n[1:] - 1 + shape)) / math.sqrt(shape) / math.sqrt(shape)
    values, vectors = np.linalg.eigh(np.diag(2 * n / shape) + np.diag(links, -1))
    rule = zip(np.maximum(1 + values, 0.0).tolist(), (vectors[0] ** 2).tolist(), strict=True)
    return [(factor, chance) for factor, chance in rule if chance > 1e-11]
