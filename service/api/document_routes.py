"""The routes that turn a job's result into a page or a spreadsheet."""

from fastapi import Request, Response

from service.api import inputs
from service.api.context import ServerContext
from service.api.routing import Routes, content
from service.jobs.resources import SponsorResources
from service.kinds import KINDS, Kind, load

# A report shows text that a sponsor wrote. Even if some of it escaped its quoting, this policy
# would stop it from running a script or fetching anything.
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# Some generators of clients skip a download unless it is also offered as plain bytes.
_BYTES = "application/octet-stream"


def add_report_route(routes: Routes, context: ServerContext, kind: Kind) -> None:
    @routes.add(
        f"GET /v1/{kind.name}/{{job_id}}/report",
        f"get_{kind.noun}_report",
        f"Get the report on one {kind.noun}",
        tag=kind.name,
        replies={200: content("The report.", {"type": "string"}, "text/html")},
        problems=(409,),
    )
    async def report(request: Request, job_id: str) -> Response:
        """One printable HTML page that needs no other file."""

        def render() -> str:
            backend = context.backend
            sponsor = inputs.sponsor(request)
            job_request, result = backend.jobs.request_and_result(sponsor, kind, job_id)
            resources = SponsorResources(backend.store, backend.tables, sponsor)
            return load("service.reports.render:render_report")(
                kind.name, job_request, result, job_id, resources
            )

        headers = {"Content-Security-Policy": _REPORT_POLICY}
        return Response(await context.run_slow(render), headers=headers, media_type="text/html")


def add_workbook_route(routes: Routes, context: ServerContext, kind: Kind) -> None:
    file = {"schema": {"type": "string", "format": "binary"}}

    @routes.add(
        f"GET /v1/{kind.name}/{{job_id}}/workbook",
        f"get_{kind.noun}_workbook",
        f"Get one {kind.noun} as an Excel workbook",
        tag=kind.name,
        replies={200: {"description": "The workbook.", "content": {_XLSX: file, _BYTES: file}}},
        problems=(409,),
    )
    async def workbook(request: Request, job_id: str) -> Response:
        """The whole result, with a sheet for its summary, its terms, its warnings and each list."""

        def render() -> bytes:
            jobs = context.backend.jobs
            job_request, result = jobs.request_and_result(inputs.sponsor(request), kind, job_id)
            return load("service.reports.workbook:render_workbook")(job_request, result, job_id)

        data = await context.run_slow(render)
        # By now the id is known to be a job's, and so to hold only hexadecimal digits.
        headers = {"Content-Disposition": f'attachment; filename="{kind.noun}-{job_id}.xlsx"'}
        media_type = _BYTES if request.headers.get("accept") == _BYTES else _XLSX
        return Response(data, headers=headers, media_type=media_type)


def add_premiums_route(routes: Routes, context: ServerContext) -> None:
    kind = KINDS["decompositions"]

    @routes.add(
        f"GET /v1/{kind.name}/{{job_id}}/premiums.csv",
        "get_decomposition_premiums",
        "Get each building's premium as CSV",
        tag=kind.name,
        replies={200: content("One row for each building.", {"type": "string"}, "text/csv")},
        problems=(409,),
    )
    async def premiums(request: Request, job_id: str) -> Response:
        """The result's `buildings`, for a spreadsheet."""

        def render() -> str:
            job = context.backend.jobs.request_and_result(inputs.sponsor(request), kind, job_id)
            return load("service.reports.csv_file:render_csv")(*job)

        headers = {"Content-Disposition": 'attachment; filename="premiums.csv"'}
        return Response(await context.run_slow(render), headers=headers, media_type="text/csv")
