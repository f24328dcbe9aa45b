"""Runs a page's commands in order, as a reader would, and keeps what each one prints."""

import contextlib
import io
import subprocess

from tests.manual.pages import ROOT, Command
from tests.servers import CATBOND

URL_IN_MANUAL = "http://127.0.0.1:8000"
_SEPARATOR = "=== end of block ==="


def run_shell(commands: list[Command], url: str) -> list[str]:
    """Runs the blocks in one shell, with the server at `url` in place of the manual's."""
    script = f"echo '{_SEPARATOR}'\n".join(command.code for command in commands)
    script = f"export URL={URL_IN_MANUAL} no_proxy=127.0.0.1\n{script}"
    script = script.replace(URL_IN_MANUAL, url).replace(".venv/bin/catbond", CATBOND[0])
    bash = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(bash, cwd=ROOT, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.replace(url, URL_IN_MANUAL).split(_SEPARATOR)


def run_python(commands: list[Command]) -> list[str]:
    """Runs the blocks in one namespace. They run in this process, whose kernels are loaded."""
    namespace = {"__name__": "__main__"}
    outputs = []
    for command in commands:
        with contextlib.chdir(ROOT), contextlib.redirect_stdout(io.StringIO()) as output:
            exec(command.code, namespace)
        outputs.append(output.getvalue())
    return outputs
