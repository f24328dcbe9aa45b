"""A job's report: one printable HTML page that needs nothing else."""

import re
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from pydantic import BaseModel

from models.labels import labels_of, without_labels
from models.presentation.overview import all_warnings
from pricing_core.common.resources import InMemory, Resources
from service.reports.page import MOST_ROWS, Page
from service.reports.request_text import as_sent, request_text

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# Splits text so that the odd items are the names in backticks. The template escapes every item.
_TEMPLATES.filters["split_code"] = re.compile(r"`([^`\n]+)`").split


def render_report(
    kind: str,
    request: BaseModel,
    result: BaseModel,
    job_id: str | None,
    resources: Resources | None = None,
) -> str:
    """A job's report as HTML. It is safe to call from many threads.

    `kind` is the name in the job's route, such as `pricings`. `resources` holds the tables from
    which a pricing's exceedance curve or map is drawn.
    """
    text, digest = request_text(as_sent(request, result))
    warnings = all_warnings(result)
    return _TEMPLATES.get_template("report.html").render(
        page=_pages(resources or InMemory())[kind](without_labels(request), result),
        warnings=warnings[:MOST_ROWS],
        more_warnings=max(len(warnings) - MOST_ROWS, 0),
        name=labels_of(request).get("name"),
        metadata=labels_of(request).get("metadata", {}),
        kind=kind,
        job_id=job_id,
        version=metadata.version("catbond"),
        request=text,
        digest=digest,
        refers_to_ids='"table_id"' in text or '"calibration_id"' in text,
    )


def _pages(resources: Resources) -> dict[str, Callable[[Any, Any], Page]]:
    # Imported here because matplotlib takes longer to load than the rest of the service.
    from service.reports import (
        calibration,
        decomposition,
        exceedance,
        pool,
        portfolio,
        pricing,
        what_if,
    )

    return {
        "pricings": partial(pricing.pricing_page, resources=resources),
        "sweeps": what_if.sweep_page,
        "solutions": partial(what_if.solution_page, resources=resources),
        "calibrations": calibration.calibration_page,
        "decompositions": decomposition.decomposition_page,
        "pools": pool.pool_page,
        "exceedances": exceedance.exceedance_page,
        "portfolios": portfolio.portfolio_page,
    }
