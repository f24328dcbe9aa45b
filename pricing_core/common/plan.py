"""Work cut into stages of independent chunks, so that any thread or host can take any chunk.

A plan is a pure function of its request. All that passes between stages is bytes, and parts are
merged in chunk order, so the result does not depend on who ran what.
"""

import json
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
from pydantic import BaseModel

from pricing_core.common.cores import available_cores
from pricing_core.common.errors import Cancelled

# Part of every cache key. Raise it whenever the same request could give other digits.
ENGINE_VERSION = "14"

# Bounds the parts held at once, so that memory does not grow with the size of a job.
MAX_STAGE_CHUNKS = 256

R = TypeVar("R", bound=BaseModel)
R_co = TypeVar("R_co", bound=BaseModel, covariant=True)

# Called often by running work. It raises `Cancelled` to stop it.
Checkpoint = Callable[[], None]


@dataclass(frozen=True)
class Stage:
    """Chunks of work that may run in any order and at once, each in well under a second if it can.

    Every chunk is given `state`. The job's progress runs between the last two fields meanwhile.
    """

    state: bytes
    chunks: int
    progress_from: float = 0.0
    progress_to: float = 1.0


class Plan(Protocol[R_co]):
    """The work of one job, as a series of stages.

    Building a plan checks the request quickly and compiles nothing. Building it and every method
    may raise `InputError`. `run` may be called from many threads.
    """

    @property
    def seconds(self) -> float:
        """A rough estimate of the whole work on one core, to keep short jobs ahead of long."""

    def start(self) -> Stage:
        """The first stage."""

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        """Do one chunk of the stage that has this state, and return its part of the answer."""

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | R_co:
        """The next stage, or the result, from all of a stage's parts in chunk order."""


@dataclass(frozen=True)
class SingleStep(Generic[R]):
    """The plan for work that does not split."""

    result_type: type[R]
    compute: Callable[[Checkpoint], R]
    seconds: float

    def start(self) -> Stage:
        return Stage(b"", 1)

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        return self.compute(checkpoint).model_dump_json().encode()

    def advance(self, state: bytes, parts: Sequence[bytes]) -> R:
        return self.result_type.model_validate_json(parts[0])


def pack(*arrays: np.ndarray) -> bytes:
    """Arrays as bytes: a line of types and shapes, then the contents. `np.save` is far slower."""
    header = json.dumps([(array.dtype.str, array.shape) for array in arrays]).encode()
    return b"".join([header, b"\n", *(array.tobytes() for array in arrays)])


def unpack(data: bytes) -> list[np.ndarray]:
    """The inverse of `pack`."""
    at = data.index(b"\n") + 1
    arrays = []
    for dtype, shape in json.loads(data[:at]):
        arrays.append(np.frombuffer(data, dtype, math.prod(shape), at).reshape(shape).copy())
        at += arrays[-1].nbytes
    return arrays


def execute(
    plan: Plan[R], threads: int | None = None, progress: Callable[[float], None] | None = None
) -> R:
    """Run a plan to its end in this process."""
    if isinstance(plan, SingleStep):
        return plan.compute(lambda: None)  # Its result need not pass through bytes.
    abandoned = threading.Event()

    def checkpoint() -> None:
        if abandoned.is_set():
            raise Cancelled

    pool = ThreadPoolExecutor(threads or available_cores())
    try:
        step: Stage | R = plan.start()
        while isinstance(step, Stage):
            run = partial(plan.run, step.state, checkpoint=checkpoint)
            parts = []
            for part in (pool.map if step.chunks > 1 else map)(run, range(step.chunks)):
                parts.append(part)
                if progress:
                    span = step.progress_to - step.progress_from
                    progress(step.progress_from + span * len(parts) / step.chunks)
            step = plan.advance(step.state, parts)
        return step
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
