import os

import pytest

from service import kernels


def test_stored_kernels_count_only_for_the_same_source_and_processor(monkeypatch, tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "kernel.py").write_text("SCALE = 2")
    monkeypatch.setattr(kernels, "_SOURCES", [source])
    monkeypatch.setattr(os, "environ", {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert not kernels.kernels_are_stored()
    os.environ["NUMBA_CPU_NAME"] = "haswell"
    assert not kernels.kernels_are_stored()
    kernels.completion_record().touch()
    assert kernels.kernels_are_stored()
    os.environ["NUMBA_CPU_NAME"] = "skylake"
    assert not kernels.kernels_are_stored()
    os.environ["NUMBA_CPU_NAME"] = "haswell"
    (source / "kernel.py").write_text("SCALE = 3")
    assert not kernels.kernels_are_stored()


@pytest.mark.parametrize("ending", ["finishes", "dies"])
def test_helpers_start_only_while_kernels_are_missing_and_end_with_their_starter(
    monkeypatch, tmp_path, ending
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(kernels, "available_bytes", lambda: 2**40)
    monkeypatch.setattr(kernels, "_helpers", helpers := [])
    kernels.start_helpers(1)
    assert not kernels.has_helpers()
    kernels.start_helpers(2)
    [helper] = helpers
    if ending == "dies":
        helper.stdin.close()
        assert helper.wait(60) == 0
        assert not list(tmp_path.rglob("*tiers*.nbc"))
    kernels.finish_compiling()
    assert helper.poll() is not None
    kernels.start_helpers(2)
    assert not kernels.has_helpers()
