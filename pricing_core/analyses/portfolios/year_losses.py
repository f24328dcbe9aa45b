"""Runs each risk's events through its holdings, and keeps only the losses that occur."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from models.portfolio import PortfolioRequest
from models.pricing import ExactEngine
from pricing_core.analyses.portfolios.holdings import RiskYears
from pricing_core.analyses.portfolios.parts import YEARS_AT_ONCE, YearDraws
from pricing_core.analyses.portfolios.risks import Book, HeldRisk
from pricing_core.analyses.portfolios.year_catalogues import YearTablesPart
from pricing_core.common.errors import InputError
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint

MAX_YEARS = 100_000_000
# The limit on the number of losses, each being one holding's in one year. They are all kept.
MAX_LOSSES = 15_000_000
# One chunk may have this many times its share of them, since some holdings lose more often.
_UNEVEN = 3
_MOST_SECONDS = 3600.0
_CHUNK_SECONDS = 0.15
# The rough cost of each holding in each block of years, and of each event that is drawn.
_HOLDING_SECONDS = 3e-4
_EVENT_SECONDS = 4e-8
_BLOCK_EVENTS = 1 << 19
_MOST_BLOCK_YEARS = 1 << 15


class Losses(NamedTuple):
    """Some losses, each with its year's number and a column: a holding's or a peril's number."""

    years: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, several: Sequence[Self]) -> Self:
        nothing = np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0)
        return cls(*map(np.concatenate, zip(nothing, *several, strict=True)))

    @classmethod
    def of_column(cls, years: np.ndarray, column: int, values: np.ndarray) -> Self:
        return cls(years, np.full(len(years), column, np.int32), values)


class Chunk(NamedTuple):
    """Some risks, in the simulated years from `start` up to `stop`, or in all of a catalogue's."""

    risks: list[HeldRisk]
    start: int
    stop: int


class YearRuns:
    """The years of one request: each of one catalogue's in turn, or else simulated ones.

    Simulated years are numbered from 0. A catalogue's are numbered table year × `visits` + visit.
    It has one visit unless the times of undated events must be drawn. In both cases, years 2k and
    2k + 1 are then independent draws of the same thing, whose difference measures the error.
    """

    def __init__(self, request: PortfolioRequest, book: Book) -> None:
        engine = request.engine
        self.catalogue = book.only_catalogue
        self._risks = [risk for risk in book.risks if risk.on_risk]
        self.perils = list(dict.fromkeys(name for risk in book.risks for name in risk.perils))
        self._peril_numbers = {name: number for number, name in enumerate(self.perils)}
        parts = [part for risk in self._risks for part in risk.parts]
        draws_times = any(isinstance(part, YearTablesPart) and part.draws_times for part in parts)
        self.exact = self.catalogue is not None and not draws_times
        self.seed = 0
        self.visits = 1
        if isinstance(engine, ExactEngine):
            self._require_exact()
        else:
            self.seed = engine.seed
            _check_settings(engine.paths, engine.target_std_error)
            self.count = engine.paths + engine.paths % 2
        if self.catalogue:
            if draws_times:
                self.visits = 2 * max(1, self.count // (2 * self.catalogue.count))
            self.count = self.catalogue.count * self.visits
        self._holding_count = sum(len(risk.on_risk) for risk in self._risks)
        costs = [self._seconds(risk) for risk in self._risks]
        self.seconds = sum(costs)
        if self.seconds > _MOST_SECONDS:
            raise InputError(
                "/holdings" if self.exact else "/engine/paths",
                f"So many holdings, years and events would take about {self.seconds / 3600:.1f} "
                "hours on one core, and the limit is one. Use fewer paths or holdings.",
            )
        self.chunks = list(self._cut(costs))

    def _require_exact(self) -> None:
        if not self.exact:
            reason = "These holdings have other risks too"
            if self.catalogue:
                reason = "Its events have no dates, and these holdings depend on when they happen"
            raise InputError(
                "/engine/type",
                f"A portfolio is exact only on one catalogue of years. {reason}. Use the "
                "`monte_carlo` engine.",
            )

    def _seconds(self, risk: HeldRisk) -> float:
        """The rough cost of one risk, if one year in five comes within reach of its holdings."""
        bonds = risk.on_risk.values()
        once = sum(part.seconds for part in risk.parts) + _HOLDING_SECONDS * len(bonds)
        drawing = 0.0 if self.exact else (1 + risk.mean_events) * _EVENT_SECONDS
        years = float(self.count)
        if self.catalogue:  # Years without rows cost nothing.
            years *= len(self.catalogue.years.period_ids) / self.catalogue.years.periods.count
        return once + years * (drawing + sum(bond.year_seconds for bond in bonds) / 5)

    def _cut(self, costs: list[float]) -> Iterator[Chunk]:
        """Share the risks out among chunks, and cut the simulated years of a costly one."""
        target = max(_CHUNK_SECONDS, 4 * self.seconds / MAX_STAGE_CHUNKS)
        units = math.ceil(self.count / YEARS_AT_ONCE)
        risks: list[HeldRisk] = []
        seconds = 0.0
        for risk, cost in zip(self._risks, costs, strict=True):
            risks.append(risk)
            seconds += cost
            if seconds >= target or risk is self._risks[-1]:
                count = 1 if self.catalogue else min(max(int(seconds / target), 1), units)
                cuts = [units * k // count * YEARS_AT_ONCE for k in range(count)]
                yield from (Chunk(risks, *years) for years in pairwise([*cuts, self.count]))
                risks = []
                seconds = 0.0
        if not self._risks:
            yield Chunk([], 0, self.count)

    def probabilities(self, years: np.ndarray) -> np.ndarray:
        """The weight of each of these years."""
        if self.catalogue:
            return self.catalogue.probabilities(years // self.visits) / self.visits
        return np.full(len(years), 1 / self.count)

    def run(
        self, chunk: Chunk, run: np.uint64, amounts: np.ndarray, checkpoint: Checkpoint
    ) -> tuple[Losses, Losses]:
        """One chunk's losses: by holding as fractions, and by peril for these amounts held."""
        by_holding = []
        by_peril = []
        holdings = sum(len(risk.on_risk) for risk in chunk.risks)
        share = holdings / max(self._holding_count, 1) * (chunk.stop - chunk.start) / self.count
        room = MAX_LOSSES * min(_UNEVEN * share, 1.0)
        for risk, numbers, years in self._blocks(chunk, run):
            own = np.zeros((len(risk.perils), len(numbers)))
            for number, bond in risk.on_risk.items():
                checkpoint()
                hit, fractions, parts = bond.losses(years)
                if not self.catalogue:  # The last block may run past the last year.
                    count = numbers[hit].searchsorted(chunk.stop)
                    hit, fractions, parts = hit[:count], fractions[:count], parts[:, :count]
                by_holding.append(Losses.of_column(numbers[hit], number, fractions))
                for row, part in zip(own, parts if len(parts) else [fractions], strict=True):
                    row[hit] += amounts[number] * part
                room -= len(hit)
                if room < 0:
                    raise self.too_many_losses()
            for name, row in zip(risk.perils, own, strict=True):
                hit = row.nonzero()[0]
                by_peril.append(Losses.of_column(numbers[hit], self._peril_numbers[name], row[hit]))
        return Losses.joined(by_holding), Losses.joined(by_peril)

    def too_many_losses(self) -> InputError:
        cure = "Use fewer `paths`, or fewer holdings."
        if self.exact:
            cure = "Merge holdings of the same bond, or use a catalogue of fewer years."
        return InputError(
            "/holdings" if self.exact else "/engine/paths",
            f"The holdings lose so often that these {self.count:,} years would hold more than "
            f"{MAX_LOSSES:,} losses, which is the limit. {cure}",
        )

    def _blocks(
        self, chunk: Chunk, run: np.uint64
    ) -> Iterator[tuple[HeldRisk, np.ndarray, RiskYears]]:
        """Each risk's events, a block of years at a time, with the numbers of those years."""
        if self.catalogue:
            for risk in chunk.risks:
                [part] = risk.parts
                assert isinstance(part, YearTablesPart)
                for numbers, events in part.visit(self.visits, self.seed, run):
                    yield risk, numbers, risk.years(events)
            return
        prepared = [(risk, risk.prepare()) for risk in chunk.risks]
        busiest = max((risk.mean_events for risk in chunk.risks), default=0.0)
        size = min(int(_BLOCK_EVENTS / (busiest + 8)), _MOST_BLOCK_YEARS)
        size = max(size // YEARS_AT_ONCE, 1) * YEARS_AT_ONCE
        for first in range(chunk.start, chunk.stop, size):
            count = math.ceil(min(size, chunk.stop - first) / YEARS_AT_ONCE) * YEARS_AT_ONCE
            draws = YearDraws(self.seed, run, first, count)
            numbers = first + np.arange(count)
            for risk, draw in prepared:
                yield risk, numbers, draw(draws)


def _check_settings(paths: int, target_std_error: float | None) -> None:
    if paths > MAX_YEARS:
        raise InputError("/engine/paths", f"A portfolio takes at most {MAX_YEARS:,} paths.")
    if target_std_error:
        raise InputError(
            "/engine/target_std_error",
            "A portfolio has no one figure for a target to apply to. Give `paths` instead.",
        )
