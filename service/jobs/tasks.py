"""Does the computing for one task of a run, by calling the run's plan."""

import json
import time

from pydantic import BaseModel

from pricing_core.common.errors import Cancelled
from pricing_core.common.fits import NO_FITS
from pricing_core.common.plan import Checkpoint, Plan, SingleStep, Stage
from service.jobs import records
from service.jobs.memory import MemoryLimit
from service.jobs.records import FinalResult, RunRecord
from service.jobs.resources import SponsorResources
from service.jobs.runs import Task
from service.json_input import validate
from service.kinds import KINDS
from service.memo import Memo
from service.stores.base import Store
from service.stores.tables import Tables

_PLANS_IN_MEMORY = 32
# Work shorter than this would lose more by being shared out than it gained.
_UNSHARED_SECONDS = 0.005


class TaskRunner:
    """Runs tasks. It caches the plans of recent runs, since building one can outlast a chunk."""

    def __init__(self, store: Store, tables: Tables, memory: MemoryLimit) -> None:
        self._store = store
        self._tables = tables
        self._memory = memory
        self.plans: Memo[Plan[BaseModel]] = Memo(_PLANS_IN_MEMORY)

    def run(self, task: Task, checkpoint: Checkpoint, until: float) -> bytes | Stage | FinalResult:
        """Run a task, and return a chunk's part, the next stage or the final result.

        Small stages that follow are run here too, until the monotonic clock passes `until`.
        """
        run = task.run
        stage = task.run.stage
        # Checked even though the plan may hold the tables, so that deleting one ends the job on any
        # worker.
        self._tables.require(run.sponsor, run.tables)
        plan = self.plans.get(run.id, lambda: self._build_plan(run))
        if stage.opening and isinstance(plan, SingleStep):
            step: Stage | BaseModel = plan.compute(checkpoint)  # It need not pass through bytes.
        elif stage.opening:
            step = plan.start()
        elif task.index < stage.chunks:
            return plan.run(self._read(records.state_key(stage.id))[0], task.index, checkpoint)
        else:
            keys = records.part_keys(stage.id, stage.chunks)
            state, *parts = self._read(records.state_key(stage.id), *keys)
            step = plan.advance(state, parts)

        # A stage that no other thread could help with need not pass through the store.
        while isinstance(step, Stage):
            worth_sharing = step.chunks > 1 and plan.seconds > _UNSHARED_SECONDS
            if worth_sharing or time.monotonic() > until:
                return step
            parts = [plan.run(step.state, index, checkpoint) for index in range(step.chunks)]
            step = plan.advance(step.state, parts)
        self.plans.drop(run.id)
        return FinalResult(step.model_dump_json(by_alias=True).encode(), records.headline_of(step))

    def _build_plan(self, run: RunRecord) -> Plan[BaseModel]:
        kind = KINDS[run.kind]
        text, stored = self._store.get(records.request_key(run.id), records.fits_key(run.id))
        if text is None:  # The run has ended since the task was claimed.
            raise Cancelled
        fits = records.FitsRecord.load(stored)
        resources = SponsorResources(self._store, self._tables, run.sponsor)
        request = validate(json.loads(text), kind.request)
        # This process may have less memory than the server that took the job.
        self._memory.check_job(request, len(text), self._tables.require(run.sponsor, run.tables))
        return kind.plan(request, resources, fits.fits() if fits else NO_FITS)

    def _read(self, *keys: str) -> list[bytes]:
        values = [value for value in self._store.get(*keys) if value is not None]
        if len(values) < len(keys):  # The run has ended or moved on since the task was claimed.
            raise Cancelled
        return values
