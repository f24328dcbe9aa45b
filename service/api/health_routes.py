"""The routes for those who run the service. They need no key."""

import asyncio
from functools import partial

from fastapi import HTTPException, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from models.jobs import Health
from service.api.context import ServerContext
from service.api.replies import RETRY_SOON, json_reply
from service.api.routing import Routes, content

_OK = Health(status="ok").model_dump_json().encode()


def add_health_routes(routes: Routes, context: ServerContext) -> None:
    route = partial(routes.add, tag="operations")
    passed = {200: content("The check passed.", routes.schema(Health))}

    @route("GET /healthz", "check_health", "Check that the server is alive", replies=passed)
    async def health() -> Response:
        """Passes whenever the server can answer at all."""
        return json_reply(_OK)

    @route(
        "GET /readyz",
        "check_readiness",
        "Check that the server is ready for work",
        replies=passed,
        problems=(503,),
    )
    async def readiness() -> Response:
        """Passes when the store answers and is not read-only, and the kernels are compiled."""
        await asyncio.to_thread(context.backend.store.check)
        if not context.warm.is_set():
            raise HTTPException(503, "The kernels are not compiled yet.", RETRY_SOON)
        return json_reply(_OK)

    @route(
        "GET /metrics",
        "get_metrics",
        "Get Prometheus metrics",
        replies={200: content("The metrics.", {"type": "string"}, "text/plain")},
    )
    async def metrics() -> Response:
        """Counts and times of requests, counts of jobs, and the depth of the queues."""
        text = await asyncio.to_thread(generate_latest, context.metrics.registry)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
