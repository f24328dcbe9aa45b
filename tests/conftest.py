import gc
from collections import defaultdict

import pytest

from tests.servers import Server

# As the service does. Python's default spends much of a test run looking for garbage.
gc.set_threshold(50_000)


def pytest_itemcollected(item):
    """A test is slow if it raises the time limit, or starts a service of its own."""
    if item.get_closest_marker("timeout") or "deploy" in item.fixturenames:
        item.add_marker("slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no core is left idle while the last one runs.

    A file counts as long if it raises the time limit, and otherwise by its number of slow tests.
    """
    time_limits = defaultdict(int)
    slow_tests = defaultdict(int)
    for item in items:
        if limit := item.get_closest_marker("timeout"):
            time_limits[item.path] = max(time_limits[item.path], limit.args[0])
        if item.get_closest_marker("slow"):
            slow_tests[item.path] += 1
    items.sort(key=lambda item: (-time_limits[item.path], -slow_tests[item.path], item.path))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """An httpx client on a real `catbond serve` process, with the embedded store and no keys."""
    with Server(data_dir=tmp_path_factory.mktemp("server")) as process:
        yield process.client
        # Shows where a 500 came from, whichever test met it.
        assert process.events("request crashed") + process.events("job crashed") == []
