import os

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
