"""The application factory."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service.api.context import ServerContext
from service.api.document_routes import add_premiums_route, add_report_route, add_workbook_route
from service.api.health_routes import add_health_routes
from service.api.job_routes import add_job_routes
from service.api.monitoring import MonitoringMiddleware, StoreMetrics
from service.api.protocol import ProtocolMiddleware
from service.api.replies import handle_errors
from service.api.routing import Routes
from service.api.sponsors import SponsorKeys
from service.api.table_routes import add_table_routes
from service.api.workbench_routes import add_workbench_routes
from service.backend import Backend
from service.background import spawn
from service.kernels import kernels_are_stored
from service.kinds import KINDS, warm_up
from service.logs import log
from service.settings import Settings

_DESCRIPTION = """\
Prices catastrophe bonds. To try it, open **POST /v1/pricings** and press Execute, or use the
[workbench](app).

Every `POST` of a request makes a job. Rates and probabilities are fractions, time is in years, and
losses are in the unit that the risk model uses. Errors are RFC 9457 problem documents.
"""
_REQUEST_THREADS = 64


def create_app(settings: Settings, backend: Backend | None = None) -> FastAPI:
    """Build the FastAPI application. It touches no store until it is started.

    The application starts and stops `backend`, or one that it makes from the settings.
    """
    context = ServerContext()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        loop.set_default_executor(ThreadPoolExecutor(_REQUEST_THREADS, "request"))
        context.backend = backend or Backend(settings)
        context.metrics.registry.register(StoreMetrics(context.backend.store))

        def wake(job_id: str) -> None:
            with suppress(RuntimeError):  # The loop has closed, so nobody is waiting.
                loop.call_soon_threadsafe(context.waiters.wake, job_id)

        context.backend.store.listen(wake)
        context.backend.start()
        if kernels_are_stored():  # Loading one takes moments, so no request need be kept away.
            context.warm.set()
        spawn(warm)
        yield
        await asyncio.to_thread(context.backend.stop)

    def warm() -> None:
        warm_up(busy=lambda: context.metrics.in_flight > 0)
        context.warm.set()
        log.info("ready")

    app: FastAPI = FastAPIOffline(
        title="catbond",
        version=version("catbond"),
        description=_DESCRIPTION,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        redirect_slashes=False,
        lifespan=lifespan,
    )
    app.state.context = context
    app.add_middleware(SponsorKeys, settings.api_keys)
    app.add_middleware(MonitoringMiddleware, context.metrics)
    app.add_middleware(ProtocolMiddleware, settings.root_path)
    handle_errors(app)

    routes = Routes(app)
    for kind in KINDS.values():
        add_job_routes(routes, context, kind)
        add_report_route(routes, context, kind)
        add_workbook_route(routes, context, kind)
    add_premiums_route(routes, context)
    add_table_routes(routes, context)
    add_health_routes(routes, context)
    add_workbench_routes(app, needs_key=bool(settings.api_keys))
    app.openapi = routes.document  # type: ignore[method-assign]

    @app.get("/", include_in_schema=False)
    async def home(request: Request) -> RedirectResponse:
        return RedirectResponse(f"{request.scope['root_path']}/docs")

    return app
