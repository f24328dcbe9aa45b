"""A job's report: one printable HTML page that needs nothing else."""

import re
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from pydantic import BaseModel

from models.base import Notice
from pricing_core.common.fits import with_references
from pricing_core.common.resources import InMemory, Resources
from service.reports.page import MOST_ROWS, Page
from service.reports.request_text import request_text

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
    text, digest = request_text(_as_sent(request, result))
    warnings = _warnings(result)
    return _TEMPLATES.get_template("report.html").render(
        page=_pages(resources or InMemory())[kind](request, result),
        warnings=warnings[:MOST_ROWS],
        more_warnings=max(len(warnings) - MOST_ROWS, 0),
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


def _as_sent(request: BaseModel, result: Any) -> BaseModel:
    """The request, with the id of each fit that its result names in place of that fit's spec."""
    fits = getattr(getattr(result, "pricing", result), "fits", None) or ()
    within = ["base"] if hasattr(request, "base") else []
    ids = {
        (*within, *(int(x) if x.isdigit() else x for x in fit.path.split("."))): fit.calibration_id
        for fit in fits
    }
    return with_references(request, ids)


def _warnings(result: Any) -> list[Notice]:
    """A result's warnings without repeats. A solution also has those of its pricing."""
    inner = result.pricing.warnings if hasattr(result, "pricing") else []
    return list(dict.fromkeys([*result.warnings, *inner]))
