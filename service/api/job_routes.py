"""The routes that every kind of job has."""

import asyncio
from functools import partial

from fastapi import Request, Response
from pydantic import create_model

from models.jobs import Job, JobListOptions, JobPage, WaitOptions
from service.api import inputs
from service.api.context import ServerContext
from service.api.replies import JSON, json_reply, location
from service.api.routing import Routes, content
from service.jobs.memory import BYTES_PER_JSON_BYTE
from service.jobs.records import JobRecord
from service.jobs.repository import JobView
from service.jobs.submission import UnplannedJob
from service.json_input import as_utf8, parse_request
from service.kinds import Kind

# A body this small is parsed in about a millisecond at most.
_SMALL_BYTES = 16_000


def add_job_routes(routes: Routes, context: ServerContext, kind: Kind) -> None:
    """Add the routes that create, list, get, cancel and delete the jobs of one kind."""
    noun = kind.noun
    path = f"/v1/{kind.name}"
    route = partial(routes.add, tag=kind.name)
    job_schema = routes.schema(
        create_model(
            f"{noun.title()}Job",
            __base__=Job[kind.result],  # type: ignore[name-defined]
            __doc__=f"One {noun} job, with its result.",
        )
    )
    the_job = {200: content("The job.", job_schema)}

    async def wait_for_job(request: Request, job_id: str, seconds: float) -> JobView:
        read = partial(context.backend.jobs.get, inputs.sponsor(request), kind, job_id)
        return await context.waiters.wait_for_job(job_id, partial(context.run_quick, read), seconds)

    @route(
        f"POST {path}",
        f"create_{noun}",
        kind.purpose,
        query=WaitOptions,
        headers=[inputs.IDEMPOTENCY_KEY],
        body=lambda: {JSON: {"schema": routes.schema(kind.request), "examples": kind.examples()}},
        replies={
            200: content("The job has ended.", job_schema, header="Location"),
            202: content("The job is queued or running.", job_schema, header="Location"),
        },
        problems=(413, 415, 429),
    )
    async def create(request: Request) -> Response:
        """Queues a job. Set `wait` to have its result in this reply."""
        wait = inputs.query(request, WaitOptions).wait
        idempotency_key = inputs.idempotency_key(request)
        submitter = context.backend.submitter
        async with inputs.json_body(request) as body:

            def submit() -> JobRecord | UnplannedJob:
                text = body.read()
                parsed = parse_request(text, kind.request)
                sponsor = inputs.sponsor(request)
                return submitter.submit(sponsor, kind, parsed, as_utf8(text), idempotency_key)

            run = context.run_quick if body.size < _SMALL_BYTES else asyncio.to_thread
            async with context.memory_gate.reserve(BYTES_PER_JSON_BYTE * body.size):
                record = await run(submit)
        if isinstance(record, UnplannedJob):
            async with context.memory_gate.reserve(record.memory):
                record = await asyncio.to_thread(submitter.plan_and_submit, record)
        job_id = request.scope["job_id"] = record.id
        if record.cached:
            context.metrics.cache_hits.labels(kind.name).inc()
        if wait and not record.outcome:
            job = await wait_for_job(request, job_id, wait)
        else:
            job = await context.run_quick(partial(context.backend.jobs.view, record))
        status = 200 if job.ended else 202
        return json_reply(job.json(), status, location(request, kind.name, job_id))

    @route(
        f"GET {path}",
        f"list_{kind.name}",
        f"List your {kind.name}",
        query=JobListOptions,
        replies={200: content("A page of jobs.", routes.schema(JobPage))},
    )
    async def list_jobs(request: Request) -> Response:
        """Newest first, each with its name and headline figure but not its result."""
        options = inputs.query(request, JobListOptions)
        page = context.backend.jobs.page
        return json_reply(await asyncio.to_thread(page, inputs.sponsor(request), kind, options))

    @route(
        f"GET {path}/{{job_id}}",
        f"get_{noun}",
        f"Get one {noun}",
        query=WaitOptions,
        replies=the_job,
    )
    async def get(request: Request, job_id: str) -> Response:
        """The job's status and progress, and its result or error once it has ended."""
        job = await wait_for_job(request, job_id, inputs.query(request, WaitOptions).wait)
        return json_reply(job.json())

    @route(
        f"GET {path}/{{job_id}}/request",
        f"get_{noun}_request",
        f"Get the request behind one {noun}",
        replies={200: content("The request.", routes.schema(kind.request))},
        problems=(409,),
    )
    async def get_request(request: Request, job_id: str) -> Response:
        """As it was sent. For a job of the first release, its calibrations are filled in."""
        read = context.backend.jobs.sent_request
        return json_reply(await asyncio.to_thread(read, inputs.sponsor(request), kind, job_id))

    @route(
        f"POST {path}/{{job_id}}/cancel", f"cancel_{noun}", f"Cancel one {noun}", replies=the_job
    )
    async def cancel(request: Request, job_id: str) -> Response:
        """Stops the job. One that has already ended is left as it is."""
        stop = context.backend.jobs.cancel
        job = await asyncio.to_thread(stop, inputs.sponsor(request), kind, job_id)
        return json_reply(job.json())

    @route(
        f"DELETE {path}/{{job_id}}",
        f"delete_{noun}",
        f"Delete one {noun}",
        replies={204: {"description": "The job is gone."}},
    )
    async def delete(request: Request, job_id: str) -> Response:
        """Stops the job if need be, and removes it."""
        remove = context.backend.jobs.delete
        await asyncio.to_thread(remove, inputs.sponsor(request), kind, job_id)
        return Response(status_code=204)
