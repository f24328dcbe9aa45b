"""One source under one observer, run block by block into running sums."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from models.pricing import MonteCarloEngine
from pricing_core._numerics.block import MAIN, MAX_GROUP, PILOT, Block, block_of
from pricing_core.common.plan import Checkpoint
from pricing_core.engines.monte_carlo import histogram, strata
from pricing_core.engines.monte_carlo.figures import Figures, accumulate, evaluate
from pricing_core.engines.monte_carlo.interfaces import Census, Observer, Sampler, Source

# Runs may be cut at any multiple of this many paths.
ALIGNMENT = 2 * MAX_GROUP

# A block that Python runs takes about a millisecond, which hides most of the time between kernels.
# At 9 numbers or more a path, it holds fewer than the 2¹⁶ paths that `Hits` can tell apart.
_BLOCK_NUMBERS = 1 << 19
_MIN_GROUPS = 512
_MIN_TAILORED_GROUP = 16
_MAX_CENSUS_PATHS = 4_000_000
# Below the first mean loss a plain pilot sees too few hits to be compared. Above the second,
# forcing is never used: its weights do not sum to 1, so a probability could come out above it.
_REMOTE, _LIKELY = 0.01, 0.3
_FORCING_COST = 1.15


class Sums(NamedTuple):
    """Views into one flat array, so that the sums of two runs merge by addition."""

    paths: np.ndarray  # All, and those drawn conditionally.
    moments: np.ndarray  # By figure.
    features: np.ndarray  # Empty, like the next, unless the simulation is detailed.
    histograms: np.ndarray


class Design(NamedTuple):
    """How paths are drawn."""

    cuts: np.ndarray  # The strata of the lead.
    conditional: bool = False


@dataclass(frozen=True, eq=False)
class Simulation:
    source: Source[Any]
    observer: Observer[Any]
    figures: Figures
    engine: MonteCarloEngine
    cells: int
    detailed: bool  # Whether to keep all that a full pricing result needs.
    distorted: bool = False  # If so it gives only prices, and needs no histograms.

    @property
    def balanced(self) -> bool:
        return self.engine.variance_reduction == "auto" and self.source.census is None

    @property
    def group_size(self) -> int:
        """As large as leaves enough groups to measure the error by, and fits in memory."""
        most = min(self.engine.paths / _MIN_GROUPS, 2 * _BLOCK_NUMBERS / (1 + self.source.events))
        return MAX_GROUP if most >= MAX_GROUP else 1 << int(math.log2(max(most, 1)))

    @property
    def tailored(self) -> bool:
        """Whether the strata are uneven, so that paths differ in weight."""
        can = self.balanced and self.source.lead is not None and not self.source.idle
        return can and self.group_size >= _MIN_TAILORED_GROUP

    @property
    def path_work(self) -> float:
        """A path's events and dates. The dates of a sweep's further bonds count for less."""
        further = self.observer.rows * self.cells / 16 + len(self.figures.features) / 64
        return self.source.events + self.cells + further * (not self.detailed)

    @property
    def path_seconds(self) -> float:
        drawing = 12 + 2 * self.cells + self.source.events * self.source.event_nanoseconds
        return 1e-9 * (drawing + self.observer.path_nanoseconds + len(self.figures.features) / 200)

    @property
    def length(self) -> int:
        """Of the flat array of sums."""
        detail = self.observer.rows * self.cells + math.prod(histogram.SHAPE)
        return 2 + 3 * (len(self.figures.starts) - 1) + self.detailed * detail

    def split(self, flat: np.ndarray) -> Sums:
        moments_end = 2 + 3 * (len(self.figures.starts) - 1)
        features_end = moments_end + self.detailed * self.observer.rows * self.cells
        return Sums(
            flat[:2],
            flat[2:moments_end].reshape(-1, 3),
            flat[moments_end:features_end],
            flat[features_end:].reshape(-1, *histogram.SHAPE[1:]),
        )

    def run(self, start: int, stop: int, design: Design, checkpoint: Checkpoint) -> np.ndarray:
        """The sums over paths `start` up to `stop`.

        A census is taken whole by the run that starts at 0.
        """
        flat, census = np.zeros(self.length), self.source.census
        if census and start:
            return flat
        sums, draw = self.split(flat), self._sampler(design.conditional)
        histograms = histogram.NO_HISTOGRAMS if self.distorted else sums.histograms
        stop = self._census_paths(census) if census else stop
        sums.paths[:] = stop - start, (stop - start) * design.conditional
        for block, share in self._blocks(MAIN, start, stop, self._pairs(_BLOCK_NUMBERS)):
            checkpoint()
            leads, weights = np.empty((2, block.paths))
            if census:
                self._visit(census, block, leads, weights)
            else:
                strata.draw_leads(block, design.cuts, leads, weights)
            weights *= share
            features = self.observe(block, draw(block, leads, weights), weights, histograms)
            accumulate(self.figures, features, sums.moments, sums.features)
        return flat

    def observe(
        self, block: Block, events: Any, weights: np.ndarray, histograms: np.ndarray
    ) -> np.ndarray:
        """The features, by number and group."""
        features = np.empty((self.observer.rows, self.cells, block.groups))
        self.observer.observe(block, events, weights, features, histograms)
        return features.reshape(-1, block.groups)

    def outcomes(
        self, block: Block, events: Any, weights: np.ndarray, figures: Figures
    ) -> np.ndarray:
        """The weighted value of some other figures, by figure and path."""
        singles = block._replace(groups=block.paths, size=1)
        return evaluate(figures, self.observe(singles, events, weights, histogram.NO_HISTOGRAMS))

    def common_design(self) -> Design:
        """The design that needs no pilot."""
        return Design(strata.BROAD_STRATA if self.tailored else strata.EVEN_STRATA)

    def piloted_design(self, paths: int, doubt: Figures, checkpoint: Checkpoint) -> Design:
        """The design that suits the figure `doubt`, from paths that the estimate does not use."""
        if not self.tailored:
            return self.common_design()
        forced = None
        if self.source.conditional_sampler():
            forced = self._pilot(paths, doubt, True, checkpoint)
            if forced.mean < _REMOTE:
                return Design(forced.strata(), True)
        plain = self._pilot(paths, doubt, False, checkpoint)
        if forced and forced.mean < _LIKELY and forced.spread * _FORCING_COST < plain.spread:
            return Design(forced.strata(), True)
        return Design(plain.strata())

    def _sampler(self, conditional: bool) -> Sampler[Any]:
        return (conditional and self.source.conditional_sampler()) or self.source.sampler()

    def _pilot(
        self, paths: int, doubt: Figures, conditional: bool, checkpoint: Checkpoint
    ) -> strata.Pilot:
        draw, outcomes, done = self._sampler(conditional), [], 0
        pairs = self._pairs(_BLOCK_NUMBERS, per_path=self.observer.rows * self.cells)
        for block, _ in self._blocks(PILOT, 0, paths, pairs):
            checkpoint()
            leads, weights = np.empty((2, block.paths))
            independent = block._replace(lattice=block.lattice[:0])
            strata.draw_leads(independent, strata.EVEN_STRATA, leads, weights)
            events = draw(block, strata.pilot_leads(leads, done), weights)
            outcomes.append(self.outcomes(block, events, weights, doubt)[0])
            done += block.paths
        return strata.Pilot(np.concatenate(outcomes))

    def _pairs(self, numbers: int, per_path: int = 0) -> int:
        """How many pairs of groups take about this many numbers."""
        per_group = self.group_size * (self.source.events + self.cells + 8 + per_path)
        pairs = max(1, int(numbers / (per_group + self.observer.rows * self.cells) / 2))
        return pairs - pairs % 4 * (pairs > 4)

    def _blocks(
        self, run: np.uint64, start: int, stop: int, step: int
    ) -> Iterator[tuple[Block, float]]:
        """Blocks of `step` pairs, each with the share of a path that its paths count for.

        What does not fill a pair of groups makes a smaller pair, and an odd path is drawn twice.
        """
        size, seed, balanced = self.group_size, self.engine.seed, self.balanced
        last, rest = divmod(stop, 2 * size)
        for pair in range(start // (2 * size), last, step):
            yield block_of(seed, run, pair, min(step, last - pair), size, balanced), 1.0
        if rest > 1:
            yield block_of(seed, run, last, 1, rest // 2, balanced), 1.0
        if rest % 2:
            yield block_of(seed, run, last + 1, 1, 1, balanced), 0.5

    def census_visits(self, census: Census) -> int:
        """How often each outcome is visited by each side of the pairs."""
        paths = min(self.engine.paths, _MAX_CENSUS_PATHS)
        return 1 if census.exact else max(1, paths // (2 * census.outcomes))

    def _census_paths(self, census: Census) -> int:
        size = self.group_size
        return 2 * size * max(1, math.ceil(len(census.leads) * self.census_visits(census) / size))

    def _visit(self, census: Census, block: Block, leads: np.ndarray, weights: np.ndarray) -> None:
        """Give both groups of each pair the same outcomes, the next in turn."""
        pairs = (block.first_group + np.arange(block.groups)) // 2
        turns = (pairs[:, None] * block.size + np.arange(block.size)).ravel()
        visits, count = self.census_visits(census), len(census.leads)
        scale = self._census_paths(census) / (2 * visits)
        leads[:] = census.leads[turns % count]
        weights[:] = census.probabilities[turns % count] * scale * (turns < count * visits)
