"""The project as it is installed: from a wheel, from git, and by the Dockerfile's own commands."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest
import yaml
from numba.core.caching import UserProvidedCacheLocator

from service.kinds import KINDS
from tests.reference import assert_expected, load_case
from tests.servers import Process, environment, free_port
from tests.service.deployment import ROOT, TOOLS, result_of, run

# Each installs afresh, and compiles some kernels.
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("catbond", "models", "pricing_core", "service", "requirements"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        run(*git, *command, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """A folder with a virtual environment. Both installs use it."""
    folder = tmp_path_factory.mktemp("elsewhere")
    run(TOOLS / "uv", "venv", "--python", sys.executable, cwd=folder)
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_demo_runs_from_an_install_outside_the_checkout(source, elsewhere, tmp_path, origin):
    package = f"git+{source.as_uri()}"
    if origin == "wheel":
        run(TOOLS / "uv", "build", "--out-dir", tmp_path, cwd=source)
        (package,) = tmp_path.glob("*.whl")
    python = elsewhere / ".venv/bin/python"
    run(TOOLS / "uv", "pip", "install", "-p", python, "--reinstall-package", "catbond", package)

    cache = elsewhere / "cache/numba"
    lend_kernels(elsewhere / ".venv", cache)
    variables = environment(data_dir=tmp_path) | {"NUMBA_CACHE_DIR": str(cache)}
    command = [python.with_name("catbond"), "serve", "--demo", "--port", "0"]
    with Process(command, cwd=elsewhere, env=variables) as server:
        server.until(lambda: "Still serving" in server.output)
        price, error = re.search(r"Price +(\S+) +\(standard error (\S+);", server.output).groups()
        expected = load_case("compound-pcs-binary")["expected"][0]
        assert abs(float(price) - expected["value"]) <= 4 * float(error) + 1e-3
        for label in ("Docs", "Report", "Workbench"):
            url = re.search(rf"{label}: +(\S+)", server.output)[1]
            assert "<html" in httpx.get(url, timeout=200, trust_env=False).raise_for_status().text
        for file in ("main.js", "style.css", "vendor/chart.js"):
            httpx.get(f"{url}/{file}", trust_env=False).raise_for_status()
        assert server.terminate() == 0
    if origin == "wheel":
        assert_commands_and_library_work(python, elsewhere, variables)


def assert_commands_and_library_work(python, folder, variables):
    (folder / "events.csv").write_text("EventID,Rate,Loss\n1,0.1,900\n")
    (folder / "curve.yaml").write_text(
        "risk: {type: event_table, table_id: events.csv}\npaths: 1e4"
    )
    command = [python.with_name("catbond"), "exceedance", "curve.yaml", "--report", "curve.xlsx"]
    assert "Average annual loss" in run(*command, cwd=folder, env=variables)
    assert (folder / "curve.xlsx").read_bytes().startswith(b"PK")
    code = "import catbond; print(catbond.read_table('events.csv').height, catbond.__file__)"
    assert run(python, "-c", code, cwd=folder, env=variables).startswith(f"1 {folder}")


def test_dockerfile_and_compose_file_are_well_formed():
    run(TOOLS / "hadolint", ROOT / "Dockerfile")
    compose = ROOT / "docker-compose.yml"
    run(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", compose)
    services = yaml.safe_load(compose.read_text())["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert "--appendonly yes --maxmemory-policy noeviction" in " ".join(
        services["redis"]["command"]
    )


class Image:
    """Follows the Dockerfile with no container, moving its folders below `root`."""

    def __init__(self, root, source):
        self.root, self.port, self.settings = root, free_port(), {}
        self.variables = environment() | {"UV_PYTHON": python_for_anyone(), "UV_LINK_MODE": "copy"}
        # Stands for the base image's own Python, which is where pip puts uv.
        run(sys.executable, "-m", "venv", root / "base")
        self.variables["PATH"] = f"{root}/base/bin:{os.defpath}"
        text = (
            (ROOT / "Dockerfile").read_text().replace("\\\n", " ").replace("8000", str(self.port))
        )
        text = re.sub(r"(?<=[ =])/(?=src|opt/|var/)", f"{root}/", text)
        if os.geteuid():  # Only root can give files away, and this user is already not root.
            text = text.replace("-o 10001 -g 10001", "")
        for line in re.findall(r"^[A-Z].*", text, re.MULTILINE):
            self._follow(*line.split(maxsplit=1), source)

    def _follow(self, instruction, rest, source):
        self.settings[instruction] = rest
        if instruction == "WORKDIR":
            Path(rest).mkdir()
        elif instruction == "RUN":
            run("sh", "-c", rest, cwd=self.settings["WORKDIR"], env=self.variables, umask=0o022)
        elif instruction == "COPY" and not rest.startswith("--from"):
            *names, target = rest.split()
            assert all(f"!{name}\n" in (ROOT / ".dockerignore").read_text() for name in names)
            run("cp", "-R", *names, Path(self.settings["WORKDIR"], target), cwd=source)
        elif instruction == "ENV":
            for name, value in (pair.split("=", 1) for pair in shlex.split(rest)):
                self.variables[name] = value.replace("$PATH", os.defpath)

    def options(self, **variables):
        """How the container's processes would run."""
        user, group = map(int, self.settings["USER"].split(":"))
        assert user != 0
        identity = {} if os.geteuid() else {"user": user, "group": group, "extra_groups": []}
        return {"env": self.variables | variables, "cwd": "/", **identity}


def python_for_anyone():
    """Root's own Python may lie in a folder that other users cannot enter."""
    for python in (Path(sys.executable).resolve(), Path("/usr/bin/python3")):
        reachable = os.geteuid() or all(p.stat().st_mode & 1 for p in python.parents)
        if python.exists() and reachable:
            return str(python)
    return pytest.skip("needs a Python that a user other than root can run")


def lend_kernels(install, cache):
    """Copy the checkout's compiled kernels to another install's `NUMBA_CACHE_DIR`.

    That saves over a minute of compiling. One small one is left out, so the install still has to
    compile and store something. Gives the files that were copied.
    """
    (packages,) = install.glob("lib/*/site-packages")
    copies = set()
    for kernel in ROOT.glob("pricing_core/**/__pycache__/*.nbc"):
        package = kernel.parents[1].relative_to(ROOT)
        if not kernel.name.startswith("annual."):
            module = packages / package / "__init__.py"
            folder = cache / UserProvidedCacheLocator.get_suitable_cache_subpath(str(module))
            folder.mkdir(parents=True, exist_ok=True)
            copies.add(Path(shutil.copy(kernel, folder)))
    owner = cache.parent.stat()
    for path in cache.parent.rglob("*"):
        os.chown(path, owner.st_uid, owner.st_gid)
    return copies


def test_image_commands_install_and_serve_as_a_user_who_is_not_root(source):
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        root.chmod(0o755)
        image = Image(root, source)
        shutil.rmtree(root / "src")
        start = json.loads(image.settings["ENTRYPOINT"]) + json.loads(image.settings["CMD"])
        check = json.loads(image.settings["HEALTHCHECK"].partition("CMD")[2])

        def healthy():
            return subprocess.run(check, capture_output=True, **image.options()).returncode == 0

        refused = subprocess.run(start, capture_output=True, text=True, **image.options())
        assert "CATBOND_API_KEYS" in refused.stderr
        assert not healthy()

        cache = root / "var/cache/catbond/numba"
        built = set(cache.rglob("*.nbc"))
        assert len(built) > 30
        start[start.index("0.0.0.0")] = "127.0.0.1"  # A test opens no port to the network.
        with Process(start, **image.options(CATBOND_API_KEYS="ann:key")) as server:
            server.ready()
            assert healthy()
            url, headers = f"http://127.0.0.1:{image.port}", {"Authorization": "Bearer key"}
            with httpx.Client(base_url=url, headers=headers, timeout=99, trust_env=False) as client:
                request = KINDS["pricings"].examples()["pcs-index"]["value"]
                result = result_of(client, "/v1/pricings", request)
            assert_expected(load_case("compound-pcs-binary"), result)
            assert server.terminate() == 0
        # Any kernel that had been compiled afresh would be here, or in the user's own cache.
        assert set(cache.parent.rglob("*.nbc")) == built
