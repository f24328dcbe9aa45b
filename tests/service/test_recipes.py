"""The commands that the deployment page gives, run as they are written."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.manual.pages import ROOT, read
from tests.servers import Redis, Server, Worker, environment, eventually, find_program
from tests.service.deployment import BACK_ENDS, Deployment, assert_right, held, probe, run

pytestmark = pytest.mark.slow

BLOCKS = re.findall(r"^```text\n(.*?)^```", read(ROOT / "docs/deployment.md"), re.DOTALL | re.M)
COMPOSE = yaml.safe_load(read(ROOT / "docker-compose.yml"))


def block(words):
    [found] = [each for each in BLOCKS if words in each]
    return found


def shell(script, folder, **variables):
    variables = environment() | {name: str(value) for name, value in variables.items()}
    return run("bash", "-ec", script, cwd=folder, env=variables | {"no_proxy": "127.0.0.1"})


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_backup_of_a_running_service_restores(deploy, tmp_path, back_end):
    service = deploy(back_end)
    table = service.client.post("/v1/tables", content="loss\n1\n2\n").json()
    done, unfinished = probe(), held(table_id=table["id"], chunks=4, hold_from=2)
    routes = [service.submit(done, wait=60), service.submit(unfinished)]
    service.began(unfinished, 4)
    restored = tmp_path / "restored"
    if service.redis:
        programs = Path(find_program("redis-cli", "`make redis` installs it")).parent
        path = f"{programs}:{os.environ['PATH']}"
        shell(block("--rdb"), tmp_path, CATBOND_REDIS_URL=service.redis.url, PATH=path)
        shell(block("restore.sock"), tmp_path, REDIS_DIR=restored, PATH=path)
    else:
        find_program("sqlite3", "put it on PATH")
        shell(block(".backup"), tmp_path, CATBOND_DATA_DIR=service.folder)
        shell(block("cp backup.sqlite3"), tmp_path, CATBOND_DATA_DIR=restored)
    service.close()
    with Deployment(restored, back_end) as again:
        again.open_gate(unfinished)
        assert again.client.get(f"/v1/tables/{table['id']}/rows").json()["rows"] == [[1], [2]]
        for route, request in zip(routes, (done, unfinished), strict=True):
            assert_right(again.finish(route), request)


def test_the_compose_recipe_keeps_its_key_and_the_key_works(tmp_path):
    make_key, start, call = block("docker compose").splitlines()
    shell(make_key, tmp_path)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert ".env" in read(ROOT / ".gitignore").split()
    assert start.startswith("docker compose up")
    # Compose fills its file in from .env, by the shell's own rules.
    given = COMPOSE["services"]["api"]["environment"]
    script = "set -a; . ./.env\n" + "".join(f'echo "{value}"\n' for value in given.values())
    values = zip(given, shell(script, tmp_path).splitlines(), strict=True)
    settings = {name.removeprefix("CATBOND_").lower(): value for name, value in values}
    with Server(**settings | {"redis_url": "", "data_dir": tmp_path}) as server:
        assert '"items":[]' in shell(call.replace("http://127.0.0.1:8000", server.url), tmp_path)
        assert server.client.get("/v1/tables").status_code == 401


def test_the_kernels_are_on_a_volume():
    cache = re.search(r"NUMBA_CACHE_DIR=(\S+)", read(ROOT / "Dockerfile"))[1]
    for name in ("api", "worker"):
        [(volume, folder)] = [each.split(":") for each in COMPOSE["services"][name]["volumes"]]
        assert (volume in COMPOSE["volumes"], cache.startswith(folder)) == (True, True)


def test_a_workers_health_check_follows_redis(tmp_path):
    worker, file = COMPOSE["services"]["worker"], tmp_path / "healthy"
    flags = [flag.replace("/tmp/healthy", str(file)) for flag in worker["command"][1:]]
    check = worker["healthcheck"]["test"][1].replace("/tmp/healthy", str(file))

    def healthy():
        return subprocess.run(check, shell=True, capture_output=True).returncode == 0

    assert not healthy()
    with Redis(tmp_path) as redis, Worker(flags=flags, redis_url=redis.url) as process:
        process.until(healthy)
        redis.kill()
        eventually(lambda: process.events("waiting for Redis"))
        os.utime(file, (0, 0))  # As if a long time had passed.
        assert not healthy()
        redis.restart()
        eventually(healthy)
