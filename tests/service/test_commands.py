"""The command line."""

import contextlib
import io
import json
import os
import pty
import signal
import socket
import subprocess
import sys
from functools import partial
from importlib.metadata import version

import pytest

from pricing_core import calibrate
from service.commands.setup import printable
from service.kinds import KINDS
from tests.reference import load_case
from tests.servers import CATBOND, Process, environment
from tests.service.deployment import result_of

pytestmark = pytest.mark.slow  # Each starts Python afresh.

REQUEST = load_case("compound-pcs-binary")["request"]


def catbond(*arguments, request=None, **settings):
    return subprocess.run(
        [*CATBOND, *map(str, arguments)],
        input=request and json.dumps(request),
        env=environment(**settings),
        capture_output=True,
        text=True,
    )


def assert_refused(done, *words):
    assert (done.returncode, done.stdout) == (1, "")
    assert all(word in done.stderr for word in words), done.stderr
    assert "Traceback" not in done.stderr


def test_demo_example_is_the_reference_case():
    assert KINDS["pricings"].examples()["pcs-index"]["value"] == REQUEST


def test_price_gives_the_same_digits_as_the_server_and_writes_a_report(server, tmp_path):
    file, report = tmp_path / "request.json", tmp_path / "report.html"
    file.write_text(json.dumps(REQUEST))
    done = catbond("price", file, "--json", "--report", report, threads=1)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == result_of(server, "/v1/pricings", REQUEST)
    assert "</html>" in report.read_text(encoding="utf-8")


def test_price_prints_a_summary():
    done = catbond("price", "-", request=REQUEST | {"engine": {"type": "exact"}})
    assert done.stdout.split()[1].startswith("78.48")
    assert "Attachment probability   39.78%" in done.stdout


def test_long_price_shows_progress_on_a_terminal_and_stops_on_interrupt(tmp_path):
    file = tmp_path / "request.json"
    file.write_text(json.dumps(REQUEST | {"engine": {"type": "monte_carlo", "paths": 10**9}}))
    ours, theirs = pty.openpty()
    variables = environment(threads=1) | {"TERM": "xterm"}
    # A shell's background jobs inherit an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [*CATBOND, "price", file]
    with subprocess.Popen(command, stderr=theirs, env=variables, preexec_fn=heed) as child:
        os.close(theirs)
        try:
            seen = b""
            while b"%" not in seen:
                seen += os.read(ours, 4096)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
            os.close(ours)
    assert b"Pricing" in seen


@pytest.mark.parametrize("handling", ["pass", "raise ImportError"])
def test_interrupt_ends_a_command_even_inside_code_that_would_hide_it(handling):
    script = f"""
import signal
import service.kernels
from service.cli import app

def hide_an_interrupt(_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        {handling}

signal.signal(signal.SIGINT, signal.default_int_handler)
service.kernels.compile_kernels = hide_an_interrupt
app(["warm"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


def test_price_names_each_faulty_field():
    request = REQUEST | {"ratez": 1, "engine": {"type": "exact", "\x1b[2J": 1}}
    done = catbond("price", "-", request=request)
    assert_refused(done, "/ratez: There is no field", "/engine/\\x1b[2J")


def test_version_and_warm():
    assert catbond("--version").stdout == f"catbond {version('catbond')}\n"
    assert catbond("warm").stdout.endswith("The kernels are ready.\n")


def test_server_will_not_listen_beyond_loopback_unless_told(tmp_path):
    done = catbond("serve", "--host", "0.0.0.0", "--port", 0, data_dir=tmp_path, api_keys="")
    assert_refused(done, "CATBOND_API_KEYS", "--allow-anonymous")


@pytest.mark.parametrize(("flags", "keys"), [(["--allow-anonymous"], ""), ([], "ann:key")])
def test_server_goes_on_to_bind_when_told(tmp_path, flags, keys):
    # The port is taken, so the attempt shows without opening anything to the network.
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = ["--host", "0.0.0.0", "--port", taken.getsockname()[1]]
        done = catbond("serve", *address, *flags, data_dir=tmp_path, api_keys=keys)
    assert_refused(done, "Cannot listen", "--port")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"api_keys": "hunter2"}, "CATBOND_API_KEYS: Write entry 1 as sponsor:key"),
        ({"api_keys": "a:hunter2,b:hunter2"}, "Entry 2 repeats"),
        ({"redis_url": "hunter2@localhost", "threads": 0}, "CATBOND_THREADS"),
        ({"redis_url": "redis://:hunter2@localhost:port"}, "CATBOND_REDIS_URL"),
        ({}, "set CATBOND_REDIS_URL"),
    ],
)
def test_faulty_setting_is_named_but_not_shown(settings, words):
    done = catbond("worker", **settings)
    assert_refused(done, words)
    assert "hunter2" not in done.stderr


def test_unusable_data_folder_is_explained(tmp_path):
    (tmp_path / "catbond.sqlite3").write_text("This is not a database, though it has the name.")
    assert_refused(catbond("serve", "--port", 0, data_dir=tmp_path), "CATBOND_DATA_DIR")


def test_demo_uses_a_sponsor_key_when_there_are_keys(tmp_path):
    variables = environment(data_dir=tmp_path, api_keys="ann:hunter2")
    with Process([*CATBOND, "serve", "--demo", "--port", "0"], env=variables) as server:
        server.until(lambda: "Still serving" in server.output)
        assert "95% interval" in server.output
        assert "/app\n" in server.output
        assert "hunter2" not in server.output


def test_price_reads_a_calibration_and_says_what_the_price_rests_on(tmp_path):
    fit = calibrate(KINDS["calibrations"].examples()["severity"]["value"])
    file = tmp_path / "fit.json"
    file.write_text(fit.model_dump_json())
    risk = REQUEST["risk"] | {"severity": {"type": "calibrated", "calibration_id": "sizes"}}
    extras = {"uncertainty": {"draws": 5}, "spread_models": [{"type": "quoted", "spread": 0.07}]}
    request = REQUEST | {"risk": risk} | extras
    done = catbond("price", "-", "--calibration", f"sizes={file}", request=request)
    for words in ("no load for risk", "Price at quoted spread", "sizes, for risk.severity", "90%"):
        assert words in done.stdout, done.stderr
    assert_refused(catbond("price", "-", request=request), "--calibration sizes=FILE")
    assert_refused(catbond("price", "-", "--calibration", file, request=request), "ID=FILE")
    file.write_text(fit.spec.model_dump_json())
    assert_refused(catbond("price", "-", "--calibration", f"sizes={file}", request=request), "spec")


def test_a_terminal_that_has_only_ascii_is_sent_escapes():
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        assert printable("Zoë\x1b") == r"Zo\xeb\x1b"
