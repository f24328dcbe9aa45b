"""Declaring routes, and the OpenAPI document that describes them.

The routes read their own bodies and queries, so as to parse off the event loop, word each error
and reply with stored bytes. So their models are declared here, and not in their signatures.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from fastapi import FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, NoDefault, models_json_schema

from models.problems import Problem
from service.api.replies import JSON, PROBLEM_JSON

F = TypeVar("F", bound=Callable[..., Any])
Json = dict[str, Any]

_REFERENCE = "#/components/schemas/{model}"
_SECURITY_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "Needed where the server has sponsor keys. Each sponsor sees only its own work.",
}
_PROBLEMS = {
    401: "The sponsor key is missing or wrong.",
    404: "The caller has nothing with this id.",
    409: "The job has not succeeded.",
    413: "The body is too large.",
    415: "The body is not in a form that this route takes.",
    422: "Something must change; `errors` says what and where.",
    429: "The caller has too many unfinished jobs.",
    503: "The service cannot answer just now.",
}
_HEADERS = {
    "Location": "The route of what was created.",
    "Retry-After": "Seconds to wait before trying again.",
}


class _PlainSchemas(GenerateJsonSchema):
    """Leaves titles that repeat a field's name, and null defaults, out of JSON schemas.

    Some client generators make a field required if it has any default.
    """

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def get_default_value(self, schema: Any) -> Any:
        default = super().get_default_value(schema)
        return NoDefault if default is None else default


def content(description: str, schema: Json, media_type: str = JSON, header: str = "") -> Json:
    """An OpenAPI response object."""
    described: Json = {"description": description, "content": {media_type: {"schema": schema}}}
    if header:
        described["headers"] = {
            header: {"description": _HEADERS[header], "schema": {"type": "string"}}
        }
    return described


class Routes:
    """Adds routes to an app, and gathers the models that they mention."""

    def __init__(self, app: FastAPI) -> None:
        self._app = app
        self._models: dict[type[BaseModel], None] = {}
        self._operations: dict[str, Callable[[], Json]] = {}

    def schema(self, model: type[BaseModel]) -> Json:
        """A reference to a model's schema, which the OpenAPI document will then include."""
        self._models[model] = None
        return {"$ref": _REFERENCE.format(model=model.__name__)}

    def add(
        self,
        route: str,
        operation_id: str,
        summary: str,
        *,
        tag: str,
        replies: Mapping[int, Json],
        problems: Sequence[int] = (),
        query: type[BaseModel] | None = None,
        headers: Sequence[Json] = (),
        body: Callable[[], Json] | None = None,
    ) -> Callable[[F], F]:
        """A decorator that adds a route, such as "GET /v1/tables", and records how to document it.

        The endpoint's docstring becomes the description. `problems` lists the error statuses
        besides those that the path and the query imply. `body` is called only when the document is
        made.
        """
        method, path = route.split()
        guarded = path.startswith("/v1/")
        statuses = {*problems}
        if guarded:
            statuses |= {401, 503}
        if "{" in path:
            statuses.add(404)
        if query:
            statuses.add(422)

        def describe() -> Json:
            responses = {**replies, **{status: self._problem(status) for status in statuses}}
            operation: Json = {
                "parameters": [*_path_parameters(path), *_query_parameters(query), *headers],
                "responses": {str(status): responses[status] for status in sorted(responses)},
            }
            if body:
                operation["requestBody"] = {"required": True, "content": body()}
            if guarded:  # The empty alternative is for a server without keys.
                operation["security"] = [{"sponsor_key": []}, {}]
            return operation

        self._operations[operation_id] = describe
        return self._app.api_route(
            path,
            methods=[method],
            operation_id=operation_id,
            summary=summary,
            tags=[tag],
            response_class=Response,
        )

    def document(self) -> Json:
        """The OpenAPI document, which is built on the first call."""
        app = self._app
        if app.openapi_schema is None:
            document = get_openapi(
                title=app.title,
                version=app.version,
                description=app.description,
                routes=app.routes,
                servers=app.servers,  # Some releases of FastAPI put a proxy's prefix here.
            )
            for path in document["paths"].values():
                for operation in path.values():
                    operation.update(self._operations[operation["operationId"]]())
            _, schemas = models_json_schema(
                [(model, "validation") for model in self._models],
                ref_template=_REFERENCE,
                schema_generator=_PlainSchemas,
            )
            document["components"] = {
                "schemas": schemas["$defs"],
                "securitySchemes": {"sponsor_key": _SECURITY_SCHEME},
            }
            app.openapi_schema = document
        return app.openapi_schema

    def _problem(self, status: int) -> Json:
        header = "Retry-After" if status >= 429 else ""
        return content(_PROBLEMS[status], self.schema(Problem), PROBLEM_JSON, header)


def _path_parameters(path: str) -> list[Json]:
    return [
        {
            "name": part.strip("{}"),
            "in": "path",
            "required": True,
            "description": "The `id` that was returned on creation.",
            "schema": {"type": "string"},
        }
        for part in path.split("/")
        if part.startswith("{")
    ]


def _query_parameters(model: type[BaseModel] | None) -> list[Json]:
    """An OpenAPI parameter object for each field of a model."""
    parameters = []
    fields = model.model_json_schema(schema_generator=_PlainSchemas)["properties"] if model else {}
    for name, schema in fields.items():
        parameter = {"name": name, "in": "query", "description": schema.pop("description")}
        if "examples" in schema:  # The page at /docs fills this in.
            parameter["example"] = schema.pop("examples")[0]
        if "anyOf" in schema:  # A query cannot say null; it leaves the parameter out.
            schema = schema["anyOf"][0]
        parameters.append(parameter | {"schema": schema})
    return parameters
