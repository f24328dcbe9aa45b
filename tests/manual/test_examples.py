"""Every request in examples/ works on the route that its name gives."""

import json
import subprocess

import pytest

from tests.manual.pages import ROOT, read
from tests.servers import CATBOND

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("file", sorted((ROOT / "examples").glob("*.json")), ids=lambda f: f.stem)
def test_example_requests(file, server):
    route = f"/v1/{file.name.split('-')[0]}s"
    job = server.post(f"{route}?wait=60", json=json.loads(read(file))).json()
    while job["status"] in ("queued", "running"):
        job = server.get(f"{route}/{job['id']}?wait=60").json()
    assert job["status"] == "succeeded", job


def test_the_price_command_sends_other_examples_to_their_command():
    command = [*CATBOND, "price", "examples/sweep-pcs-surface.json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert "`catbond sweep`" in done.stderr
