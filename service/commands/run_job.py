"""`catbond price` and the other commands that run one job on local files."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import BinaryIO

from models.labels import without_labels
from pricing_core.common.errors import InputError
from pricing_core.common.fits import fill_calibrations
from pricing_core.common.plan import execute
from pricing_core.library.progress import is_watched, progress_bar
from service.commands.request_file import RequestFile
from service.commands.setup import fail, read_threads
from service.commands.summary import summarise_job
from service.kinds import Kind
from service.reports.files import is_among, render_file


def run_job(
    kind: Kind,
    file: BinaryIO,
    *,
    as_json: bool,
    reports: Sequence[Path],
    tables: Sequence[str],
    table_options: Sequence[str],
    calibrations: Sequence[str],
) -> None:
    """Run the request in a file, print its result, and write any reports."""
    threads = read_threads()
    source = RequestFile(file, kind)
    with progress_bar(kind.noun.title()) if is_watched() else nullcontext() as progress:
        resources = source.resources(tables, table_options, calibrations)
        for report in reports:
            _check_writable(report, source.inputs)
        try:
            request, fits = fill_calibrations(source.request, resources)
            plan = kind.plan(without_labels(request), resources, fits)
            result = resources.with_warnings(execute(plan, threads, progress))
        except InputError as error:
            source.refuse(error)
    if as_json:
        print(result.model_dump_json(indent=2, ensure_ascii=True), flush=True)
    else:
        print(summarise_job(request, result), flush=True)
    for report in reports:
        try:
            report.write_bytes(render_file(report, kind, request, result, resources))
        except OSError as error:
            fail(f"Cannot write {report}: {error.strerror}.")


def _check_writable(report: Path, inputs: Sequence[Path]) -> None:
    """Stop before the work if a report has no folder, or would replace one of the job's inputs."""
    if not os.path.isdir(report.parent):
        fail(f"Cannot write {report}: there is no folder {report.parent}.")
    if is_among(report, inputs):
        fail(f"Cannot write {report}: the job reads that file. Give `--report` another name.")
