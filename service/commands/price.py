"""`catbond price`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from rich.console import Console
from rich.progress import Progress

from models.pricing import PricingRequest
from models.results import PricingResult
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Plan, execute
from pricing_core.common.resources import resolve_calibrations
from service.commands.setup import fail, read_settings
from service.commands.summary import summarise
from service.errors import InvalidRequest, describe_error, input_problem
from service.json_input import MAX_BODY_BYTES, parse_request
from service.kinds import KINDS

_QUIET_SECONDS = 0.5


class _NoResources:
    """Stops with advice if a request names a table or a calibration, which only a server has."""

    def table(self, table_id: str) -> NoReturn:
        fail("This request names a table. Run `catbond serve`, upload the file, and POST it there.")

    def calibration(self, calibration_id: str) -> NoReturn:
        fail("This request names a calibration. Paste its `spec` instead, or POST it to a server.")


def price_file(file: BinaryIO, *, as_json: bool, report: Path | None) -> None:
    """Price the request in a file, print the result, and write a report if asked."""
    threads = read_settings().threads
    if report and not report.parent.is_dir():
        fail(f"Cannot write {report}: there is no folder {report.parent}.")
    body = file.read(MAX_BODY_BYTES + 1)
    if len(body) > MAX_BODY_BYTES:
        fail(f"The file is over the limit of {MAX_BODY_BYTES:,} bytes for a request.")
    try:
        request = resolve_calibrations(parse_request(body, PricingRequest), _NoResources())
        # Imported only now, so that a mistake in the request is reported at once.
        from pricing_core.valuation.pricing import plan_pricing

        result = _execute_with_progress(plan_pricing(request, _NoResources()), threads)
    except (InputError, InvalidRequest) as error:
        _refuse_other_kinds(body)
        errors = input_problem(error).errors or ()
        fail(*map(describe_error, errors))
    print(result.model_dump_json(indent=2) if as_json else summarise(result))
    if report:
        _write_report(report, request, result)


def _refuse_other_kinds(body: bytes) -> None:
    """If the body is a valid request for another kind of job, stop and name its route."""
    for kind in KINDS.values():
        if kind.request is not PricingRequest:
            with suppress(InputError, InvalidRequest):
                parse_request(body, kind.request)
                fail(f"This is not a pricing. Run `catbond serve`, and POST it to /v1/{kind.name}.")


def _execute_with_progress(plan: Plan[PricingResult], threads: int | None) -> PricingResult:
    """Execute a plan, with a progress bar if it takes long and standard error is a terminal."""
    started = time.monotonic()
    bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    task = bar.add_task("Pricing", total=1)

    def advance(done: float) -> None:
        bar.update(task, completed=done)
        if time.monotonic() - started > _QUIET_SECONDS:
            bar.start()

    try:
        return execute(plan, threads, advance)
    finally:
        if bar.live.is_started:
            bar.stop()


def _write_report(path: Path, request: PricingRequest, result: PricingResult) -> None:
    from service.reports.render import render_report

    try:
        path.write_text(render_report("pricings", request, result, None), encoding="utf-8")
    except OSError as error:
        fail(f"Cannot write {path}: {error.strerror}.")
