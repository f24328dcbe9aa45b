"""A request id, a log line and metrics for every request."""

import re
import secrets
import time
from collections.abc import Iterator
from itertools import product

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.replies import problem_reply
from service.errors import StoreUnavailable, problem
from service.jobs import records
from service.kinds import KINDS
from service.logs import log
from service.stores.base import Store

_REQUEST_ID = re.compile(r"[\w.-]{1,100}", re.ASCII)
_JOB_ID = re.compile("[0-9a-f]{32}")
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60)


class RequestMetrics:
    """The Prometheus metrics of the requests that this process has served."""

    def __init__(self) -> None:
        self.in_flight = 0
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = Counter(
            "catbond_http_requests",
            "Requests answered.",
            ("operation", "status"),
            registry=self.registry,
        )
        self.seconds = Histogram(
            "catbond_http_request_duration_seconds",
            "Time to answer, including any wait asked for.",
            ("operation",),
            buckets=_BUCKETS,
            registry=self.registry,
        )
        self.cache_hits = Counter(
            "catbond_cache_hits",
            "Submissions answered with a stored result.",
            ("kind",),
            registry=self.registry,
        )


class StoreMetrics(Collector):
    """The Prometheus metrics of jobs and queues. They come from the store, so cover all workers."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        up = 1
        try:
            yield from self._jobs()
        except StoreUnavailable:
            up = 0
        yield GaugeMetricFamily("catbond_store_up", "Whether the store answers.", up)

    def _jobs(self) -> Iterator[Metric]:
        labels = list(product(KINDS, records.OUTCOMES))
        retries, *counts = self._store.get(
            records.RETRIES_COUNTER, *(records.ended_counter(*pair) for pair in labels)
        )
        ended = CounterMetricFamily("catbond_jobs", "Jobs ended.", labels=("kind", "status"))
        for pair, count in zip(labels, counts, strict=True):
            ended.add_metric(pair, int(count or 0))
        yield ended
        yield CounterMetricFamily(
            "catbond_retries", "Pieces of work run again after a worker died.", int(retries or 0)
        )
        depth = GaugeMetricFamily(
            "catbond_queue_depth", "Distinct jobs queued or running.", labels=("queue",)
        )
        for lane in records.LANES:
            depth.add_metric([lane], self._store.count(records.lane_index(lane)))
        yield depth


class MonitoringMiddleware:
    """Gives each request an id, logs it and counts it. An uncaught exception becomes a 500."""

    def __init__(self, app: ASGIApp, metrics: RequestMetrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        request_id = Headers(scope=scope).get("x-request-id", "")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = secrets.token_hex(8)
        status = 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        self._metrics.in_flight += 1
        try:
            await self._app(scope, receive, send_with_headers)
        except Exception as error:
            log.error("request crashed", request_id=request_id, exc_info=error)
            if not status:
                detail = f"catbond met a fault. The log has details under request {request_id}."
                await problem_reply(problem(500, detail))(scope, receive, send_with_headers)
        finally:
            self._metrics.in_flight -= 1
            self._record(scope, request_id, status, time.perf_counter() - started)

    def _record(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        # The raw path and query are never recorded: they may hold anything, and be of any length.
        operation = getattr(scope.get("route"), "operation_id", None) or "other"
        job_id = scope.get("job_id") or scope.get("path_params", {}).get("job_id", "")
        self._metrics.requests.labels(operation, status).inc()
        self._metrics.seconds.labels(operation).observe(seconds)
        write = log.info if "sponsor" in scope else log.debug
        write(
            "request",
            request_id=request_id,
            operation=operation,
            status=status,
            milliseconds=round(1000 * seconds, 2),
            sponsor=scope.get("sponsor"),
            job_id=job_id if _JOB_ID.fullmatch(job_id) else None,
        )
