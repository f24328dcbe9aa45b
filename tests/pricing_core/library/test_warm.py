"""The warm-ups compile what real requests use."""

import importlib
import json
import pkgutil
import subprocess
import sys

import numba
import pytest

import pricing_core
from pricing_core.library.warm import warm


def form_counts():
    """How many compiled forms each kernel has."""
    names = (each.name for each in pkgutil.walk_packages(pricing_core.__path__, "pricing_core."))
    return {
        f"{value.__module__}:{value.__name__}": len(value.signatures)
        for module in map(importlib.import_module, names)
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }


@pytest.mark.slow
def test_every_kernel_is_warmed_in_just_one_form():
    command = [sys.executable, "-m", "tests.pricing_core.library.test_warm"]
    counts = json.loads(subprocess.check_output(command))
    assert len(counts) > 40
    assert {name: count for name, count in counts.items() if count != 1} == {}


if __name__ == "__main__":
    warm()
    print(json.dumps(form_counts()))
