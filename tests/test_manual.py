"""The manual's commands run as they stand, its links lead somewhere, and its examples work."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import published
from tests.servers import CATBOND

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def code(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE))


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if code(page, language)]


def run(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", pages_with("sh"))
def test_shell_commands(page, server):
    url = str(server.base_url).rstrip("/")
    script = code(page, "sh").replace("http://127.0.0.1:8000", url)
    script = script.replace(".venv/bin/catbond", CATBOND[0])
    output = run("bash", "-euo", "pipefail", "-c", f"export URL={url} no_proxy=127.0.0.1\n{script}")
    assert output.strip()
    faults = re.findall(r'"status": ?([45]\d\d|"failed")', output)
    # That page shows what an ambiguous file is told.
    assert faults == (["422"] if page.name == "tables.md" else [])
    for report in re.findall(rf"^{url}(\S+/report)$", output, re.MULTILINE):
        assert "<svg" in server.get(report).text


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page):
    assert run(sys.executable, "-c", code(page, "python")).strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("file", sorted((ROOT / "examples").glob("*.json")), ids=lambda f: f.stem)
def test_example_requests(file, server):
    route = f"/v1/{file.name.split('-')[0]}s"
    job = server.post(f"{route}?wait=60", json=json.loads(text(file))).json()
    while job["status"] in ("queued", "running"):
        job = server.get(f"{route}/{job['id']}?wait=60").json()
    assert job["status"] == "succeeded", job


def test_the_table_of_published_prices_is_current():
    assert published.refreshed_page() == text(published.PAGE), "Run `make validation`."


def test_the_price_command_sends_other_examples_to_their_route():
    command = [*CATBOND, "price", "examples/sweep-pcs-surface.json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert "/v1/sweeps" in done.stderr
