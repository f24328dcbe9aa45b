"""The plan that runs simulations: a pilot, and then rounds of paths until there are enough.

How the work is cut depends on the request alone, and totals are merged in chunk order, so the
digits do not depend on the threads or workers.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from models.pricing import MonteCarloEngine
from pricing_core.common.confidence import Z_95
from pricing_core.common.errors import InputError, within
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint, Stage, pack, unpack
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.engines.monte_carlo.results import FinishedRun, GroupResults
from pricing_core.engines.monte_carlo.simulation import ALIGNMENT, SamplingDesign

R = TypeVar("R", bound=BaseModel)

# The limit on paths × (events + payment dates), summed over a job's simulations.
_MAX_WORK = 1e12

_CHUNK_SECONDS = 0.1
# A small job is still cut into this many chunks, to use several cores, if they are long enough.
_SMALL_JOB_CHUNKS = 8
_LEAST_CHUNK_SECONDS = 0.006
# A stage's last two chunks are each cut again at these shares, if they are long enough, so that no
# core waits long for another to finish.
_LAST_SHARES = (0.0, 0.5, 0.75, 1.0)
_LEAST_RECUT_SECONDS = 0.03
_MOST_CHUNKS = MAX_STAGE_CHUNKS - 2 * (len(_LAST_SHARES) - 2)
# What it takes for a chunk to set up one simulation.
_SETUP_SECONDS = 0.001
# The paths that run before a target error is first checked.
_FIRST_ROUND = 256 * ALIGNMENT
_JACKKNIFE_BATCHES = 16
# A pilot has this share of the paths, within these bounds.
_PILOT_SHARE = 0.04
_PILOT_PATHS = (16 * ALIGNMENT, 256 * ALIGNMENT)


class PathChunk(NamedTuple):
    """A chunk of work: the paths from `start` up to `stop`, in each of some simulations."""

    simulations: range
    start: int
    stop: int

    def cut(self, shares: Sequence[float]) -> list["PathChunk"]:
        """The pieces between these shares of the paths, which run from 0 to 1."""
        units = math.ceil((self.stop - self.start) / ALIGNMENT)
        cuts = [min(self.start + int(units * share) * ALIGNMENT, self.stop) for share in shares]
        return [PathChunk(self.simulations, *pair) for pair in pairwise(cuts)]


class SimulationPlan(Generic[R]):
    """Runs some `SimulationGroup`s of bonds, and passes what they found to `finish`.

    If all groups are detailed, a pilot run gives each simulation a design of its own. If not, all
    get the default design, which keeps a sweep's points on common random numbers. Error pointers
    are relative to the pricing request, which is at `pointer`. For a `jackknife`, the totals are
    kept apart for several batches of paths. It suits one group, since its chunks are then short.

    A stage's state holds three arrays. The first gives the paths that it runs, from and to, and the
    number wanted in all; the pilot stage runs from 0 to 0. The second has each simulation's piloted
    design. The third has a row for each batch, with all their running totals so far, end to end.
    """

    def __init__(
        self,
        groups: Sequence[SimulationGroup],
        settings: MonteCarloEngine,
        finish: Callable[[list[GroupResults]], R],
        pointer: str = "",
        jackknife: bool = False,
    ) -> None:
        self._batches = _JACKKNIFE_BATCHES if jackknife else 1
        self._groups = groups
        self._settings = settings
        self._finish = finish
        self._pointer = pointer
        self._simulations = [each for group in groups for each in group.simulations]
        self._owners = [group for group in groups for _ in group.simulations]
        self._starts = list(accumulate((each.flat_length for each in self._simulations), initial=0))
        self._path_seconds = sum(each.path_seconds for each in self._simulations)
        self._setup_seconds = _SETUP_SECONDS * len(self._simulations)
        self.seconds = self._setup_seconds + self._path_seconds * settings.paths
        per_path = sum(each.path_work for each in self._simulations)
        if per_path * settings.paths > _MAX_WORK:
            raise InputError(
                f"{pointer}/engine/paths",
                f"{settings.paths:,} paths of {per_path:,.0f} events and dates each exceed the "
                f"limit of {_MAX_WORK:.0e} in all. Use at most {int(_MAX_WORK / per_path):,} "
                "paths, or lower the event rate.",
            )

    def start(self) -> Stage:
        goal = self._settings.paths
        if self._settings.target_std_error:
            goal = min(goal, _FIRST_ROUND)
        nothing = np.empty(0)
        detailed = all(each.detailed for each in self._simulations)
        if detailed and any(each.uneven for each in self._simulations):
            return Stage(
                pack(np.array([0, 0, goal]), nothing, nothing), len(self._simulations), 0, 0
            )
        return self._stage(0, goal, nothing, nothing)

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        paths, designs, _ = unpack(state)
        start, stop, goal = paths.tolist()
        with within(self._pointer):
            if not stop:
                count = int(np.clip(goal * _PILOT_SHARE, *_PILOT_PATHS)) // ALIGNMENT * ALIGNMENT
                outcome = self._owners[index].pilot_outcome
                design = self._simulations[index].piloted_design(count, outcome, checkpoint)
                return design.as_array().tobytes()
            chunk = self.chunks(start, stop)[index]
            totals = []
            for number in chunk.simulations:
                simulation = self._simulations[number]
                design = self._design(number, designs)
                totals.append(simulation.run(chunk.start, chunk.stop, design, checkpoint))
        return np.concatenate(totals).tobytes()

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | R:
        paths, designs, flat = unpack(state)
        start, stop, goal = paths.tolist()
        if not stop:
            return self._stage(0, goal, np.array([np.frombuffer(part) for part in parts]), flat)
        flat = flat if start else np.zeros((self._batches, self._starts[-1]))
        for index, (chunk, part) in enumerate(zip(self.chunks(start, stop), parts, strict=True)):
            own = slice(self._starts[chunk.simulations.start], self._starts[chunk.simulations.stop])
            flat[index % self._batches, own] += np.frombuffer(part)
        if stop == goal:
            runs = (
                FinishedRun(self._design(number, designs), batches)
                for number, batches in enumerate(np.split(flat, self._starts[1:-1], axis=1))
            )
            results = [
                GroupResults(group, [next(runs) for _ in group.simulations])
                for group in self._groups
            ]
            if goal == self._settings.paths or (goal := self._paths_needed(stop, results)) == stop:
                return self._finish(results)
        return self._stage(stop, goal, designs, flat)

    def _design(self, number: int, designs: np.ndarray) -> SamplingDesign:
        """One simulation's design: its row of the piloted `designs`, or else its default."""
        if len(designs):
            return SamplingDesign.from_array(designs[number])
        return self._simulations[number].default_design()

    def chunks(self, start: int, stop: int) -> list[PathChunk]:
        """The chunks that between them run every simulation's paths from `start` up to `stop`."""
        seconds = self._setup_seconds + self._path_seconds * (stop - start)
        wanted = max(
            seconds / _CHUNK_SECONDS, min(seconds / _LEAST_CHUNK_SECONDS, _SMALL_JOB_CHUNKS)
        )
        count = 1 if wanted < 1 else min(2 * math.ceil(wanted / 2), _MOST_CHUNKS)
        # Whole simulations are shared out first, and then their paths.
        simulations = len(self._simulations)
        if self._batches > 1:
            count = max(count, self._batches * simulations)
        shares = min(simulations, count)
        units = math.ceil((stop - start) / ALIGNMENT)
        slices = min(count // shares, units)
        cuts = [min(start + units * k // slices * ALIGNMENT, stop) for k in range(slices + 1)]
        firsts = [simulations * share // shares for share in range(shares + 1)]
        chunks = [
            PathChunk(range(*numbers), *paths)
            for numbers in pairwise(firsts)
            for paths in pairwise(cuts)
        ]
        # Each further piece sets its simulations up again.
        if (seconds - 20 * self._setup_seconds) / len(chunks) < _LEAST_RECUT_SECONDS:
            return chunks
        pieces = zip(*(chunk.cut(_LAST_SHARES) for chunk in chunks[-2:]), strict=True)
        return chunks[:-2] + [
            piece for pair in pieces for piece in pair if piece.start < piece.stop
        ]

    def _paths_needed(self, done: int, results: list[GroupResults]) -> int:
        """The paths that should bring every price to the target, going by its interval so far."""
        worst = 0.0
        for own in results:
            if own.group.simulations[-1].sampler.enumerated is None:
                errors = (own.price(bond)[1] for bond in range(len(own.group.bonds)))
                worst = max(worst, *(error.half_width / Z_95 for error in errors))
        ratio = min(worst / (self._settings.target_std_error or math.inf), 8.0)
        if ratio <= 1:
            return done
        return min(math.ceil(done * ratio**2 * 1.1 / ALIGNMENT) * ALIGNMENT, self._settings.paths)

    def _stage(self, start: int, goal: int, designs: np.ndarray, flat: np.ndarray) -> Stage:
        """The stage that runs as many paths as one stage can, from `start` towards `goal`."""
        # Every stage sets each simulation up again, which must stay a small part of it.
        seconds = max(_MOST_CHUNKS * _CHUNK_SECONDS, 20 * self._setup_seconds)
        stop = min(goal, start + math.ceil(seconds / self._path_seconds / ALIGNMENT) * ALIGNMENT)
        if all(each.sampler.enumerated for each in self._simulations):
            stop = goal = min(goal, ALIGNMENT)
        state = pack(np.array([start, stop, goal]), designs, flat)
        # Under a target the goal may yet be raised, so progress leaves room for that.
        whole = goal if goal == self._settings.paths else (1.05 if start else 20) * goal
        return Stage(state, len(self.chunks(start, stop)), start / whole, stop / whole)
