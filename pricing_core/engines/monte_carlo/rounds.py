"""Studies cut into stages and chunks: a pilot, then rounds of paths until the goal is met.

How the work is cut depends on the request alone, and sums are merged in chunk order, so the digits
do not depend on the threads or workers.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from pricing_core.common.errors import InputError
from pricing_core.common.plan import MAX_STAGE_CHUNKS, Checkpoint, Stage, pack, unpack
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.engines.monte_carlo.limits import MAX_WORK
from pricing_core.engines.monte_carlo.simulation import ALIGNMENT, Design, Sums
from pricing_core.engines.monte_carlo.uncertainty import Z_95

_CHUNK_SECONDS = 0.1
# Smaller jobs are still split, to use several cores, but not into chunks shorter than this.
_LEAST_CHUNK_SECONDS, _SMALL_JOB_CHUNKS = 0.006, 8
# A stage's last two chunks are each cut into these shares, if they are as long as this, so that no
# core waits long for another to finish.
_LAST_SHARES, _LEAST_SHARED_SECONDS = (0.0, 0.5, 0.75, 1.0), 0.03
_MOST_CHUNKS = MAX_STAGE_CHUNKS - 2 * (len(_LAST_SHARES) - 2)
_SETUP_SECONDS = 0.001
_FIRST_ROUND = 256 * ALIGNMENT
_PILOT_SHARE, _PILOT_PATHS = 0.04, (16 * ALIGNMENT, 256 * ALIGNMENT)

# Some simulations, and the paths that it takes of each: from and to.
_Chunk = tuple[range, int, int]


class Rounds:
    """A stage's state is its paths (from, to, goal), the designs, and the sums so far.

    With `piloted`, each simulation gets a design of its own. Without, all get the same, so that
    they stay on common random numbers.
    """

    def __init__(self, studies: Sequence[Study], piloted: bool) -> None:
        self._studies, self._engine = studies, studies[0].engine
        self._runs = [(study, run) for study in studies for run in study.simulations]
        self._ends = list(accumulate((run.length for _, run in self._runs), initial=0))
        self._piloted = piloted and any(run.tailored for _, run in self._runs)
        self._path_seconds = sum(run.path_seconds for _, run in self._runs)
        self._setup = _SETUP_SECONDS * len(self._runs)
        self.seconds = self._setup + self._path_seconds * self._engine.paths
        per_path = sum(run.path_work for _, run in self._runs)
        if per_path * self._engine.paths > MAX_WORK:
            raise InputError(
                "/engine/paths",
                f"{self._engine.paths:,} paths of {per_path:,.0f} events and dates each exceed the "
                f"limit of {MAX_WORK:.0e} in all. Use at most {int(MAX_WORK / per_path):,} paths, "
                "or lower the event rate.",
            )

    def start(self) -> Stage:
        goal = self._engine.paths
        if self._engine.target_std_error:
            goal = min(goal, _FIRST_ROUND)
        if self._piloted:
            return Stage(
                pack(np.array([0, 0, goal]), np.empty(0), np.empty(0)), len(self._runs), 0, 0
            )
        return self._stage(0, goal, np.empty(0), np.empty(0))

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        span, designs, _ = unpack(state)
        start, stop, goal = span.tolist()
        if not stop:
            study, run = self._runs[index]
            paths = int(np.clip(goal * _PILOT_SHARE, *_PILOT_PATHS)) // ALIGNMENT * ALIGNMENT
            return np.append(*run.piloted_design(paths, study.doubt, checkpoint)).tobytes()
        runs, first, last = self._chunks(start, stop)[index]
        parts = []
        for number in runs:
            run = self._runs[number][1]
            parts.append(run.run(first, last, self._design(designs, number), checkpoint))
        return np.concatenate(parts).tobytes()

    def _design(self, designs: np.ndarray, number: int) -> Design:
        if len(designs):
            return Design(designs[number, :-1], bool(designs[number, -1]))
        return self._runs[number][1].common_design()

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | list[list[Sums]]:
        """The next stage, or the sums of each study's simulations."""
        span, designs, flat = unpack(state)
        start, stop, goal = span.tolist()
        if not stop:
            return self._stage(0, goal, np.array([np.frombuffer(part) for part in parts]), flat)
        flat = flat if start else np.zeros(self._ends[-1])
        for (runs, _, _), part in zip(self._chunks(start, stop), parts, strict=True):
            flat[self._ends[runs.start] : self._ends[runs.stop]] += np.frombuffer(part)
        views = iter(
            run.split(flat[begin:end])
            for (_, run), (begin, end) in zip(self._runs, pairwise(self._ends), strict=True)
        )
        sums = [[next(views) for _ in study.simulations] for study in self._studies]
        if stop == goal < self._engine.paths:
            goal = self._next_goal(stop, sums)
        return sums if stop == goal else self._stage(stop, goal, designs, flat)

    def _next_goal(self, done: int, sums: list[list[Sums]]) -> int:
        """The paths that should bring every price to the target, going by its interval so far."""
        worst = 0.0
        for study, own in zip(self._studies, sums, strict=True):
            readings = study.readings(own)
            if study.simulations[-1].source.census is None:
                errors = (study.price(deal, readings)[1] for deal in range(len(study.deals)))
                worst = max(worst, *(error.margin / Z_95 for error in errors))
        shortfall = min(worst / (self._engine.target_std_error or math.inf), 8.0)
        if shortfall <= 1:
            return done
        return min(math.ceil(done * shortfall**2 * 1.1 / ALIGNMENT) * ALIGNMENT, self._engine.paths)

    def _stage(self, start: int, goal: int, designs: np.ndarray, flat: np.ndarray) -> Stage:
        # Every stage sets each simulation up again, which must stay a small part of it.
        seconds = max(_MOST_CHUNKS * _CHUNK_SECONDS, 20 * self._setup)
        stop = min(goal, start + math.ceil(seconds / self._path_seconds / ALIGNMENT) * ALIGNMENT)
        if all(run.source.census for _, run in self._runs):
            stop = goal = min(goal, ALIGNMENT)
        state = pack(np.array([start, stop, goal]), designs, flat)
        # Under a target, a goal may yet be raised.
        whole = goal if goal == self._engine.paths else (1.05 if start else 20) * goal
        return Stage(state, len(self._chunks(start, stop)), start / whole, stop / whole)

    def _chunks(self, start: int, stop: int) -> list[_Chunk]:
        seconds = self._setup + self._path_seconds * (stop - start)
        wanted = max(
            seconds / _CHUNK_SECONDS, min(seconds / _LEAST_CHUNK_SECONDS, _SMALL_JOB_CHUNKS)
        )
        count = 1 if wanted < 1 else min(2 * math.ceil(wanted / 2), _MOST_CHUNKS)
        runs, units = len(self._runs), math.ceil((stop - start) / ALIGNMENT)
        batches = min(runs, count)
        slices = min(count // batches, units)
        cuts = [min(start + units * k // slices * ALIGNMENT, stop) for k in range(slices + 1)]
        chunks = [
            (range(runs * batch // batches, runs * (batch + 1) // batches), first, last)
            for batch in range(batches)
            for first, last in pairwise(cuts)
        ]
        # Each piece sets its simulations up again.
        if (seconds - 20 * self._setup) / len(chunks) < _LEAST_SHARED_SECONDS:
            return chunks
        pieces = zip(*map(_pieces, chunks[-2:]), strict=True)
        return chunks[:-2] + [piece for pair in pieces for piece in pair if piece[1] < piece[2]]


def _pieces(chunk: _Chunk) -> list[_Chunk]:
    runs, first, last = chunk
    units = math.ceil((last - first) / ALIGNMENT)
    cuts = [min(first + int(units * share) * ALIGNMENT, last) for share in _LAST_SHARES]
    return [(runs, *pair) for pair in pairwise(cuts)]
