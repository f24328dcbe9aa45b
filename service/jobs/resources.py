"""What one sponsor's requests may refer to by id."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from service.jobs import records
from service.stores.base import Store
from service.stores.tables import Tables

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class SponsorResources:
    """The tables and calibrations of one sponsor, as the `Resources` that a planner reads."""

    store: Store
    tables: Tables
    sponsor: str

    def table(self, table_id: str) -> "pl.DataFrame | None":
        return self.tables.frame(self.sponsor, table_id)

    def calibration(self, calibration_id: str) -> Mapping[str, Any] | None:
        key = records.job_key(self.sponsor, "calibrations", calibration_id)
        job = records.JobRecord.load(*self.store.get(key))
        if job is None or job.outcome != "succeeded":
            return None
        (result,) = self.store.get(records.result_key(job.run_id))
        return json.loads(result) if result else None
