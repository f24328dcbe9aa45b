"""The routes for uploaded tables."""

import asyncio
from functools import partial
from hashlib import sha256

from fastapi import HTTPException, Request, Response

from models.jobs import PageOptions, TablePage
from models.tables import RowsOptions, TableInfo, TableOptions, TableRows
from pricing_core.tables.limits import MAX_UPLOAD_BYTES
from service.api import inputs
from service.api.context import ServerContext
from service.api.replies import json_reply, location
from service.api.routing import Routes, content
from service.errors import TooLarge
from service.jobs.memory import SMALLER_FILE, check_upload, upload_bytes
from service.kinds import load
from service.stores.records import Replay, digest, key_of_replay


def add_table_routes(routes: Routes, context: ServerContext) -> None:
    route = partial(routes.add, tag="tables")
    table_schema = routes.schema(TableInfo)

    @route(
        "POST /v1/tables",
        "upload_table",
        "Upload a table",
        query=TableOptions,
        headers=[inputs.IDEMPOTENCY_KEY],
        body=lambda: {
            "application/octet-stream": {"schema": {"type": "string", "format": "binary"}}
        },
        replies={201: content("The table as it was read.", table_schema, header="Location")},
        problems=(413, 415),
    )
    async def upload(request: Request) -> Response:
        """The body is a file's bytes: delimited text, a workbook (xlsx, xls or ods) or Parquet.
        The table is kept until you delete it."""
        options = inputs.query(request, TableOptions)
        if inputs.media_type(request).startswith("multipart/"):
            raise HTTPException(
                415, "Send the file itself as the body, not a form: `curl --data-binary @FILE`."
            )
        key = inputs.idempotency_key(request)
        sponsor = inputs.sponsor(request)
        tables = context.backend.tables
        async with inputs.body(
            request, MAX_UPLOAD_BYTES, "Leave out what you do not need."
        ) as body:

            def store() -> TableInfo:
                data = body.read()
                replay = None
                if key is not None:
                    fingerprint = digest(options.model_dump_json(), sha256(data).hexdigest())
                    replay = Replay(
                        key=key_of_replay(sponsor, "tables", key), fingerprint=fingerprint
                    )
                if earlier := tables.find_earlier(replay):
                    return earlier
                table = load("pricing_core.tables.reading:read_table")(data, options)
                return tables.add(sponsor, table, replay)

            async with context.memory_gate.reserve(upload_bytes(body.size, body.read(8))):
                check_upload(body.size)
                try:
                    info = await context.run_slow(store)
                except MemoryError:
                    raise TooLarge(f"The server ran out of memory. {SMALLER_FILE}") from None
        return json_reply(info, 201, location(request, "tables", info.id))

    @route(
        "GET /v1/tables",
        "list_tables",
        "List your tables",
        query=PageOptions,
        replies={200: content("A page of tables.", routes.schema(TablePage))},
    )
    async def list_tables(request: Request) -> Response:
        """Newest first."""
        options = inputs.query(request, PageOptions)
        page = context.backend.tables.page
        return json_reply(await asyncio.to_thread(page, inputs.sponsor(request), options))

    @route(
        "GET /v1/tables/{table_id}",
        "get_table",
        "Describe one table",
        replies={200: content("The table as it was read.", table_schema)},
    )
    async def get(request: Request, table_id: str) -> Response:
        """Its size, its columns, and what was assumed in reading it."""
        info = context.backend.tables.info
        return json_reply(await asyncio.to_thread(info, inputs.sponsor(request), table_id))

    @route(
        "GET /v1/tables/{table_id}/rows",
        "get_table_rows",
        "Get some of a table's rows",
        query=RowsOptions,
        replies={200: content("The rows.", routes.schema(TableRows))},
    )
    async def rows(request: Request, table_id: str) -> Response:
        """As they were read, to check against the file."""
        options = inputs.query(request, RowsOptions)
        read = partial(context.backend.tables.rows, inputs.sponsor(request), table_id, options)
        return json_reply(await context.run_slow(read))

    @route(
        "DELETE /v1/tables/{table_id}",
        "delete_table",
        "Delete one table",
        replies={204: {"description": "The table is gone."}},
    )
    async def delete(request: Request, table_id: str) -> Response:
        """Jobs that still need it will fail. Those that have ended keep their results."""
        await asyncio.to_thread(context.backend.tables.delete, inputs.sponsor(request), table_id)
        return Response(status_code=204)
