"""Serves the workbench's files. Its scripts then use only the routes that any client has."""

from pathlib import Path

from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import RedirectResponse

_FOLDER = Path(__file__).parents[1] / "workbench"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
)
# No script of the workbench may turn text into markup, and the browser holds it to that.
_WORKBENCH_POLICY = _POLICY + "style-src 'self'; require-trusted-types-for 'script'"
# This page fetches a report with the sponsor's key and shows it. A report carries its own styles.
_REPORT_VIEWER = "report.html"
_VIEWER_POLICY = _POLICY + "style-src 'unsafe-inline'"


def add_workbench_routes(app: FastAPI, *, needs_key: bool) -> None:
    """The files hold nobody's data, so need no key. The page is told whether to ask for one."""
    # A request only picks from this list, and never becomes a path.
    files = {
        path.relative_to(_FOLDER).as_posix(): path
        for path in _FOLDER.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    page = files.pop("index.html")

    def reply(path: Path, content: bytes) -> Response:
        policy = _VIEWER_POLICY if path.name == _REPORT_VIEWER else _WORKBENCH_POLICY
        headers = {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
        return Response(content, headers=headers, media_type=_MEDIA_TYPES[path.suffix])

    @app.get("/app", include_in_schema=False)
    def workbench() -> Response:
        content = page.read_bytes()
        return reply(page, content if needs_key else content.replace(b" data-needs-key", b""))

    @app.get("/app/{name:path}", include_in_schema=False)
    def workbench_file(name: str) -> Response:
        if not name:
            return RedirectResponse("../app")
        if name not in files:
            raise HTTPException(404)
        return reply(files[name], files[name].read_bytes())
