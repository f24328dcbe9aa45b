"""A job's report: one printable HTML page that needs nothing else."""

import re
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from models.base import Notice
from service.reports.page import MOST_ROWS, Page
from service.reports.request_text import request_text

if TYPE_CHECKING:
    from jinja2 import Template


def render_report(kind: str, request: BaseModel, result: BaseModel, job_id: str | None) -> str:
    """`kind` is the route's name, such as `pricings`. Safe to call from many threads."""
    text, digest = request_text(request)
    warnings = _warnings(result)
    return _template().render(
        page=_pages()[kind](request, result),
        warnings=warnings[:MOST_ROWS],
        more_warnings=max(len(warnings) - MOST_ROWS, 0),
        kind=kind,
        job_id=job_id,
        version=metadata.version("catbond"),
        request=text,
        digest=digest,
        refers_to_ids='"table_id"' in text or '"calibration_id"' in text,
    )


def _pages() -> dict[str, Callable[[Any, Any], Page]]:
    # Imported here because matplotlib takes longer to load than the rest of the service.
    from service.reports import calibration, decomposition, exceedance, pool, pricing, what_if

    return {
        "pricings": pricing.pricing_page,
        "sweeps": what_if.sweep_page,
        "solutions": what_if.solution_page,
        "calibrations": calibration.calibration_page,
        "decompositions": decomposition.decomposition_page,
        "pools": pool.pool_page,
        "exceedances": exceedance.exceedance_page,
    }


def _warnings(result: Any) -> list[Notice]:
    """A solution has those of its price as well as its own."""
    inner = result.pricing.warnings if hasattr(result, "pricing") else []
    return list(dict.fromkeys([*result.warnings, *inner]))


@cache
def _template() -> "Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The odd items are the names that stood in backticks. The template escapes them all.
    environment.filters["split_code"] = re.compile(r"`([^`\n]+)`").split
    return environment.get_template("report.html")
