"""One simulation: a sampler's events fed to the trigger kernels, block by block, into totals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from models.pricing import MonteCarloEngine
from pricing_core._numerics.block import MAIN, MAX_GROUP, PILOT, Block
from pricing_core.common.plan import Checkpoint
from pricing_core.engines.monte_carlo import histogram, strata
from pricing_core.engines.monte_carlo.estimators import Estimators, accumulate, evaluate
from pricing_core.engines.monte_carlo.triggers.kernel_set import KernelSet
from pricing_core.engines.monte_carlo.triggers.loss_list import MOST_BLOCK_PATHS
from pricing_core.events.event_set import EventSet
from pricing_core.risk.model import DrawEvents, EnumeratedYears, EventSampler

# A simulation's paths may be split among chunks at any multiple of this.
ALIGNMENT = 2 * MAX_GROUP

# A block holds about this many numbers. Fewer would show the time spent in Python between kernels,
# and more would not fit in the cache.
_BLOCK_NUMBERS = 8 << 16
# A block has at least one pair of groups, so a group holds at most about this many events.
_GROUP_EVENTS = 1 << 20
# Groups are made small enough to leave this many, from which to measure the error.
_FEWEST_GROUPS = 512
# Smaller groups than this have too few strata to gain from making them uneven.
_LEAST_UNEVEN_GROUP = 16
_MOST_ENUMERATED_PATHS = 4_000_000
# Below this mean outcome losses are always forced: a plain pilot sees too few to be compared.
_REMOTE = 0.01
# Above this they never are. Forced weights do not add up to 1, so a probability could exceed it.
_LIKELY = 0.3

# glibc hands the memory of large arrays back to the system, so that every block would fault its
# pages in again. Once it has freed an array of this many bytes, it keeps all smaller ones.
np.empty(1 << 24, np.uint8)


class RunningTotals(NamedTuple):
    """What a simulation adds up. These are views of one flat array, so runs merge by addition."""

    paths: np.ndarray  # Holds the number drawn.
    moments: np.ndarray  # By estimator: see `estimators.TOTAL`.
    path_sums: np.ndarray  # Over all groups. Empty, like the next, unless `detailed`.
    histograms: np.ndarray  # By bond.


class SamplingDesign(NamedTuple):
    """How a simulation reduces its variance."""

    strata: np.ndarray  # Of the stratified uniform.
    forced: bool = False  # Whether the sampler forces a loss on every path, and weights it down.
    count_factor: float = 1.0  # Forced paths hold about this many times the usual events.

    def as_array(self) -> np.ndarray:
        return np.append(self.strata, [self.forced, self.count_factor])

    @classmethod
    def from_array(cls, array: np.ndarray) -> Self:
        return cls(array[:-2], bool(array[-2]), float(array[-1]))


@dataclass(frozen=True, eq=False)
class Simulation:
    sampler: EventSampler
    kernels: KernelSet
    estimators: Estimators
    settings: MonteCarloEngine
    detailed: bool  # Whether to keep all that whole pricing results need, or just the estimators.
    _prepared: dict[tuple[bool, float], DrawEvents] = field(default_factory=dict)

    def run(
        self, start: int, stop: int, design: SamplingDesign, checkpoint: Checkpoint
    ) -> np.ndarray:
        """The flat array of running totals over the paths from `start` up to `stop`.

        Enumerated years are all visited by the run that starts at 0.
        """
        flat = np.zeros(self.flat_length)
        years = self.sampler.enumerated
        if years and start:
            return flat
        stop = self.enumerated_paths(years) if years else stop
        totals = self.split(flat)
        totals.paths[0] = stop - start
        # A distorted simulation gives only prices, which need no histograms.
        histograms = [] if self.sampler.context.kappa else list(totals.histograms)
        draw = self._prepare(design.forced, design.count_factor)
        for block, share in self._blocks(MAIN, start, stop):
            checkpoint()
            if years:
                stratified, weights = self._next_years(years, block)
            else:
                stratified, weights = strata.draw_stratified(block, design.strata)
            if share != 1:
                weights *= share
            events = draw(block, stratified, weights)
            path_sums = self.kernels.path_sums(block, events, weights, histograms)
            accumulate(self.estimators, path_sums, totals.moments, totals.path_sums)
            del events, path_sums  # So that the next block reuses memory that is in the cache.
        return flat

    def _prepare(self, forced: bool, count_factor: float = 1.0) -> DrawEvents:
        """The sampler's function that draws events, which the chunks of a single price share.

        A sweep has too many simulations to keep the look-up tables of each.
        """
        key = forced, count_factor
        draw = self._prepared.get(key) or self.sampler.tilted(count_factor).prepare(forced)
        if self.detailed:
            self._prepared[key] = draw
        return draw

    @property
    def step_count(self) -> int:
        return self.sampler.context.timeline.step_count

    @property
    def sum_count(self) -> int:
        """The number of path sums that each group of paths gives."""
        return self.kernels.row_count * self.step_count

    @property
    def stratified(self) -> bool:
        return self.settings.variance_reduction == "auto" and self.sampler.enumerated is None

    @property
    def group_size(self) -> int:
        """The largest power of 2 that leaves enough groups, and lets a pair fit in memory."""
        fitting = _GROUP_EVENTS / (1 + self.sampler.mean_events)
        most = min(self.settings.paths / _FEWEST_GROUPS, fitting, MAX_GROUP)
        return 1 << int(math.log2(max(most, 1)))

    @property
    def uneven(self) -> bool:
        """Whether the strata differ in width, so that paths differ in weight."""
        can = self.stratified and self.sampler.stratified_on is not None and not self.sampler.idle
        return can and self.group_size >= _LEAST_UNEVEN_GROUP

    @property
    def path_work(self) -> float:
        """A path's events and dates, for the limit on work. A sweep's many bonds add a little."""
        many = self.sum_count / 16 + len(self.estimators.coefficients) / 64
        return self.sampler.mean_events + self.step_count + many * (not self.detailed)

    @property
    def path_seconds(self) -> float:
        """The rough time that a path takes."""
        drawing = (
            12 + 2 * self.step_count + self.sampler.mean_events * self.sampler.event_nanoseconds
        )
        adding = len(self.estimators.coefficients) / 200
        return 1e-9 * (drawing + self.kernels.path_nanoseconds + adding)

    @property
    def flat_length(self) -> int:
        """The length of the flat array of running totals."""
        detail = self.sum_count + len(self.kernels.kernels) * math.prod(histogram.SHAPE)
        return 1 + 3 * (len(self.estimators.starts) - 1) + self.detailed * detail

    def split(self, flat: np.ndarray) -> RunningTotals:
        """The parts of a flat array of running totals."""
        moments_end = 1 + 3 * (len(self.estimators.starts) - 1)
        sums_end = moments_end + self.detailed * self.sum_count
        return RunningTotals(
            flat[:1],
            flat[1:moments_end].reshape(-1, 3),
            flat[moments_end:sums_end],
            flat[sums_end:].reshape(-1, *histogram.SHAPE),
        )

    def path_values(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        estimators: Estimators,
        together: int = 1,
    ) -> np.ndarray:
        """The weighted value of some estimators, by estimator and path.

        The values of so many consecutive paths as `together` are added into one.
        """
        regrouped = block._replace(groups=block.paths // together, group_size=together)
        return evaluate(estimators, self.kernels.path_sums(regrouped, events, weights, []))

    def default_design(self) -> SamplingDesign:
        """The design that needs no pilot run."""
        return SamplingDesign(strata.BROAD_STRATA if self.uneven else strata.EVEN_STRATA)

    def piloted_design(
        self, paths: int, outcome: Estimators, checkpoint: Checkpoint
    ) -> SamplingDesign:
        """The design that best estimates `outcome`, chosen on paths that are then dropped."""
        if not self.uneven:
            return self.default_design()
        forced = self._pilot(paths, outcome, True, checkpoint) if self.sampler.can_force else None
        if forced and forced.mean < _REMOTE:
            return self._forced_design(forced)
        plain = self._pilot(paths, outcome, False, checkpoint)
        to_beat = plain.deviation / self.sampler.forcing_cost
        if forced and forced.mean < _LIKELY and forced.deviation < to_beat:
            return self._forced_design(forced)
        return SamplingDesign(plain.strata())

    def _forced_design(self, pilot: strata.Pilot) -> SamplingDesign:
        """A design with as many events a path as the losing paths have: the cross-entropy rule."""
        return SamplingDesign(pilot.strata(), True, pilot.losing_count / self.sampler.mean_events)

    def _pilot(
        self, paths: int, outcome: Estimators, forced: bool, checkpoint: Checkpoint
    ) -> strata.Pilot:
        draw = self._prepare(forced)
        values, counts = [], []
        done = 0
        for block, _ in self._blocks(PILOT, 0, paths, more_per_path=self.sum_count):
            checkpoint()
            independent = block._replace(shuffles=block.shuffles[:0])
            uniforms, weights = strata.draw_stratified(independent, strata.EVEN_STRATA)
            events = draw(block, strata.pilot_uniforms(uniforms, done), weights)
            values.append(self.path_values(block, events, weights, outcome)[0])
            counts.append(events.offsets[:, -1] - events.offsets[:, 0])
            done += block.paths
        return strata.Pilot(np.concatenate(values), np.concatenate(counts))

    def _blocks(
        self, run: np.uint64, start: int, stop: int, more_per_path: int = 0
    ) -> Iterator[tuple[Block, float]]:
        """The blocks that hold these paths, each with the share of a path that its paths count for.

        What does not fill a pair of groups makes a smaller pair, and an odd path is drawn twice.
        `more_per_path` is how many further numbers each path needs room for.
        """
        size = self.group_size
        events = self.sampler.mean_events * self.sampler.event_numbers
        # A time step takes one offset, which is half the size of a number.
        per_path = events + self.step_count / 2 + 8 + more_per_path
        # Path sums are read many times over, so they weigh more on the cache.
        most = max(1, int(_BLOCK_NUMBERS / (size * per_path + 3 * self.sum_count) / 2))
        if most > 4:  # Groups are worked on in vectors of 16.
            most = (most + 4) // 8 * 8
        most = min(most, MOST_BLOCK_PATHS // (2 * size))

        def block(first: int, pairs: int, size: int) -> Block:
            return Block.of_pairs(self.settings.seed, run, first, pairs, size, self.stratified)

        last, rest = divmod(stop, 2 * size)
        # Made directly below, since the time to make a block shows in a quick simulation.
        seed, *_, shuffles = block(0, 0, size)
        for pair in range(start // (2 * size), last, most):
            yield Block(seed, run, 2 * pair, 2 * min(most, last - pair), size, shuffles), 1.0
        if rest > 1:
            yield block(last, 1, rest // 2), 1.0
        if rest % 2:
            yield block(last + 1, 1, 1), 0.5

    def year_visits(self, years: EnumeratedYears) -> int:
        """How many pairs of paths visit each enumerated year."""
        paths = min(self.settings.paths, _MOST_ENUMERATED_PATHS)
        return 1 if years.exact else max(1, paths // (2 * years.count))

    def enumerated_paths(self, years: EnumeratedYears) -> int:
        """The paths that make all the visits, rounded up to whole pairs of groups."""
        visits = len(years.uniforms) * self.year_visits(years)
        return 2 * self.group_size * max(1, math.ceil(visits / self.group_size))

    def _next_years(self, years: EnumeratedYears, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The stratified uniforms and weights with which a block visits the next years in turn.

        Both groups of a pair visit the same years, so that they differ only by what is left to
        chance. Paths after the last visit have a weight of 0.
        """
        pairs = (block.first_group + np.arange(block.groups)) // 2
        turns = (pairs[:, None] * block.group_size + np.arange(block.group_size)).ravel()
        visits = self.year_visits(years)
        count = len(years.uniforms)
        scale = self.enumerated_paths(years) / (2 * visits)
        weights = years.probabilities[turns % count] * scale * (turns < count * visits)
        return years.uniforms[turns % count], weights
