"""The `catbond` command."""

import gc
import json
import os
from pathlib import Path
from typing import Annotated

import typer

from service.commands.interrupt import exit_on_interrupt

# Jobs already fill the cores. More threads inside BLAS only fight them, and would let the last
# digits depend on their number. This must be set before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

app = typer.Typer(
    help="Prices catastrophe bonds.",
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables would show keys and deal terms.
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"catbond {version('catbond')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    context.with_resource(exit_on_interrupt())


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    demo: Annotated[
        bool, typer.Option("--demo", help="Also price an example over HTTP, and print it.")
    ] = False,
    allow_anonymous: Annotated[
        bool,
        typer.Option(
            "--allow-anonymous", help="Listen beyond this machine even without sponsor keys."
        ),
    ] = False,
) -> None:
    """Serve the HTTP interface, and the workbench at /app."""
    from service.commands.serve import run_server

    run_server(host, port, demo=demo, allow_anonymous=allow_anonymous)


@app.command()
def worker(
    health_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Touch this file every few seconds, while healthy."),
    ] = None,
) -> None:
    """Run jobs from the Redis at CATBOND_REDIS_URL."""
    from service.commands.worker import run_worker

    run_worker(health_file)


def _add_job_command(name: str, purpose: str) -> None:
    """Add the command that runs one kind of job, with no server."""

    @app.command(name, help=purpose, rich_help_panel="Jobs on local files")
    def run(
        file: Annotated[
            typer.FileBinaryRead,
            typer.Argument(
                metavar="FILE", help="The request as JSON or YAML; - is standard input."
            ),
        ],
        as_json: Annotated[bool, typer.Option("--json", help="Print the whole result.")] = False,
        report: Annotated[
            list[Path] | None,
            typer.Option(
                metavar="FILE",
                dir_okay=False,
                help="Also write a workbook (.xlsx), the main table (.csv) or an HTML report (any "
                "other name). Repeat it for several.",
            ),
        ] = None,
        table: Annotated[
            list[str] | None,
            typer.Option(
                metavar="ID=FILE",
                help="Read this file for that table_id. An id that names a file beside the request "
                "needs no flag.",
            ),
        ] = None,
        table_option: Annotated[
            list[str] | None,
            typer.Option(
                metavar="ID.OPTION=VALUE",
                help="Settle how a table is read, as in losses.sheet=Gross.",
            ),
        ] = None,
        calibration: Annotated[
            list[str] | None,
            typer.Option(
                metavar="ID=FILE",
                help="Read a fit's result, as JSON, for that calibration_id. An id that names a "
                "file beside the request needs no flag.",
            ),
        ] = None,
    ) -> None:
        from service.machine import tune_interpreter

        tune_interpreter()
        from service.commands.run_job import run_job
        from service.kinds import KINDS

        run_job(
            next(kind for kind in KINDS.values() if kind.command == name),
            file,
            as_json=as_json,
            reports=report or [],
            tables=table or [],
            table_options=table_option or [],
            calibrations=calibration or [],
        )
        gc.freeze()  # Searching all that was imported for garbage would only delay the exit.


# These repeat the kinds' commands, because `service.kinds` is too slow to import for `--help`.
_add_job_command("price", "Price a bond.")
_add_job_command("sweep", "Price a bond over a grid of inputs, or in named scenarios.")
_add_job_command("solve", "Find the input that meets a target.")
_add_job_command("calibrate", "Fit a model to data.")
_add_job_command("exceedance", "Find a risk model's losses by return period.")
_add_job_command("portfolio", "Measure and optimise a portfolio of bonds.")
_add_job_command("decompose", "Split buildings' risk into bonds and premiums.")
_add_job_command("pool", "Find the return on a pool of independent bonds.")


@app.command()
def table(
    file: Annotated[Path, typer.Argument(help="Delimited text, a workbook or Parquet.")],
    rows: Annotated[int, typer.Option(min=0, max=10**6, help="How many rows to show.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal_mark: Annotated[str | None, typer.Option(help="point or comma.")] = None,
    date_order: Annotated[
        str | None, typer.Option(help="day_first, month_first or year_first.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as windows-1252.")] = None,
    delimiter: Annotated[
        str | None, typer.Option(help="comma, semicolon, tab, pipe or space.")
    ] = None,
    header_row: Annotated[
        int | None, typer.Option(help="The line that names the columns, or 0 for none.")
    ] = None,
    text_columns: Annotated[
        list[str] | None, typer.Option(help="A column to keep as text. Repeat it for several.")
    ] = None,
    number_columns: Annotated[
        list[str] | None, typer.Option(help="A column to read as numbers. Likewise.")
    ] = None,
) -> None:
    """Show how a file is read. Whatever the options leave out is detected."""
    from service.commands.table import show_table

    options = {
        "sheet": sheet,
        "decimal_mark": decimal_mark,
        "date_order": date_order,
        "encoding": encoding,
        "delimiter": delimiter,
        "header_row": header_row,
        "text_columns": text_columns,
        "number_columns": number_columns,
    }
    show_table(file, options, rows, as_json=as_json)


@app.command()
def warm() -> None:
    """Compile the kernels now, so that no job waits for them."""
    from service.commands.setup import read_threads
    from service.kernels import compile_kernels

    threads = read_threads()
    print("Compiling the kernels. After an install this can take a minute.", flush=True)
    compile_kernels(threads)
    print("The kernels are ready.")
    gc.freeze()


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from service.api.app import create_app
    from service.settings import Settings

    print(json.dumps(create_app(Settings.model_construct()).openapi(), indent=2))
