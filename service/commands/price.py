"""`catbond price`."""

import json
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from rich.console import Console
from rich.progress import Progress

from models.pricing import PricingRequest
from models.results import PricingResult
from pricing_core.common.errors import InputError
from pricing_core.common.fits import fill_calibrations
from pricing_core.common.plan import Plan, execute
from pricing_core.library.caller_resources import CallerResources
from service.commands.setup import fail, read_settings
from service.commands.summary import summarise
from service.errors import InvalidRequest, describe_error, input_problem
from service.json_input import MAX_BODY_BYTES, parse_request
from service.kinds import KINDS

_QUIET_SECONDS = 0.5


class _LocalResources(CallerResources):
    """The calibrations on the command line. It stops with advice if a request needs more."""

    def table(self, table_id: str) -> NoReturn:
        fail("This request names a table. Run `catbond serve`, upload the file, and POST it there.")

    def calibration(self, calibration_id: str) -> Mapping[str, Any]:
        return super().calibration(calibration_id) or fail(
            f"This request names a calibration. Give its result, with `--calibration "
            f"{calibration_id}=FILE`, or paste its `spec` instead."
        )


def _read_calibrations(options: list[str]) -> dict[str, Any]:
    """What each of the files holds, by id, from options of the form ID=FILE."""
    found = {}
    for option in options:
        name, _, path = option.partition("=")
        if not (name and path) or name in found:
            fail(f"Give `--calibration` as ID=FILE, once for each id, and not as {option!r}.")
        try:
            found[name] = json.loads(Path(path).read_bytes())
        except OSError as error:
            fail(f"Cannot read {path}: {error.strerror}.")
        except (ValueError, RecursionError):
            fail(f"{path} is not JSON. Give a calibration's job or result, as the service sent it.")
    return found


def price_file(
    file: BinaryIO, *, as_json: bool, report: Path | None, calibrations: list[str]
) -> None:
    """Price the request in a file, print the result, and write a report if asked."""
    threads = read_settings().threads
    if report and not report.parent.is_dir():
        fail(f"Cannot write {report}: there is no folder {report.parent}.")
    body = file.read(MAX_BODY_BYTES + 1)
    if len(body) > MAX_BODY_BYTES:
        fail(f"The file is over the limit of {MAX_BODY_BYTES:,} bytes for a request.")
    resources = _LocalResources(None, _read_calibrations(calibrations))
    try:
        request, fits = fill_calibrations(parse_request(body, PricingRequest), resources)
        # Imported only now, so that a mistake in the request is reported at once.
        from pricing_core.analyses.prices import plan_price

        result = _execute_with_progress(plan_price(request, resources, fits), threads)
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
