"""The `catbond` command."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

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
    """Serve the HTTP interface."""
    from service.commands.serve import run_server

    run_server(host, port, demo=demo, allow_anonymous=allow_anonymous)


@app.command()
def worker() -> None:
    """Run jobs from the Redis at CATBOND_REDIS_URL."""
    from service.commands.worker import run_worker

    run_worker()


@app.command()
def price(
    file: Annotated[
        typer.FileBinaryRead,
        typer.Argument(metavar="FILE", help="A pricing request as JSON; - reads standard input."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Also write an HTML report there."),
    ] = None,
    calibration: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID=FILE",
            help="Read the result of the calibration with this id from a JSON file. Repeat it for "
            "each id.",
        ),
    ] = None,
) -> None:
    """Price a request file, without a server."""
    from service.commands.price import price_file

    price_file(file, as_json=as_json, report=report, calibrations=calibration or [])


@app.command()
def openapi() -> None:
    """Print the OpenAPI document."""
    from service.api.app import create_app
    from service.settings import Settings

    print(json.dumps(create_app(Settings.model_construct()).openapi(), indent=2))
