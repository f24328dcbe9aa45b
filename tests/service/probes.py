"""The catbond command with one more kind of job, whose work a test can watch, hold up or wreck.

Its first two arguments are the folder that it shares with the test, and a fault to suffer.
"""

import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from models.base import Notice, Schema
from pricing_core.common import plan
from pricing_core.common.errors import Cancelled, InputError
from pricing_core.common.resources import require_table
from service import kinds

FOLDER = Path(sys.argv[1])
FAULT = sys.argv[2]


class ProbeRequest(Schema):
    label: str
    stages: int = 1
    chunks: int = 1
    estimate: float = 0.1
    # From this chunk on, work waits until the test opens the label's gate.
    hold_from: int | None = None
    fault: Literal["die", "refuse", "crash"] | None = None
    table_id: str | None = None


class ProbeResult(Schema):
    text: str
    warnings: list[Notice]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


@dataclass
class ProbePlan:
    """Its result spells out every part in order, so a lost or misplaced one shows."""

    request: ProbeRequest
    resources: object

    def __post_init__(self):
        self.seconds = self.request.estimate
        self.note("planned")

    def note(self, event, detail=""):
        with (FOLDER / f"{self.request.label}.journal").open("a") as journal:
            journal.write(f"{event} {os.getpid()} {time.time()} {detail}\n")

    def stage(self, state):
        done, stages = state.count(b"|"), self.request.stages
        return plan.Stage(state, self.request.chunks, done / stages, (done + 1) / stages)

    def start(self):
        return self.stage(b"")

    def run(self, state, index, checkpoint):
        request = self.request
        name = f"{state.count(b'|')}.{index}"
        table = request.table_id and require_table(self.resources, request.table_id, "/table_id")
        self.note("began", name)
        try:
            if request.hold_from is not None and index >= request.hold_from:
                while not (FOLDER / f"{request.label}.open").exists():
                    checkpoint()
                    time.sleep(0.005)
        except Cancelled:
            self.note("abandoned", name)
            raise
        if request.fault == "die":
            die()
        if request.fault == "refuse":
            raise InputError("/label", "Found out too late.")
        if request.fault == "crash":
            raise ZeroDivisionError(request.label)
        if request.table_id:
            self.note("table", f"{id(table)}:{table[:, 0].sum()}")
        return name.encode()

    def advance(self, state, parts):
        state += b",".join(parts) + b"|"
        if state.count(b"|") < self.request.stages:
            return self.stage(state)
        return ProbeResult(text=state.decode(), warnings=[])


def warm_on_cue(busy=None):
    while (FOLDER / "cold").exists():
        time.sleep(0.01)


def main():
    kinds.KINDS["probes"] = kinds.Kind(
        "probe",
        "probe",
        "Probe",
        "__main__:ProbeRequest",
        "__main__:ProbeResult",
        "__main__:ProbePlan",
    )
    kinds.warm_up = warm_on_cue  # Probes need no kernels, and tests start many processes.
    match FAULT:
        case "die_before_queueing":
            from service.jobs import dramatiq_queue, queues

            dramatiq_queue.DramatiqQueue.send = queues.ThreadQueue.send = lambda *_: die()
        case "die_in_upload":
            from service.stores import uploads

            uploads.Upload.finish = lambda *_: die()
        case "always_maintain":
            from service.jobs import dramatiq_queue

            dramatiq_queue.MAINTENANCE_CHANCE = 1_000_000
        case "brief_leases":
            from service.jobs import runs

            runs.LEASE_SECONDS = 3
        case "next_engine":
            plan.ENGINE_VERSION += "-next"

    from service.cli import app

    app(sys.argv[3:])


if __name__ == "__main__":
    main()
