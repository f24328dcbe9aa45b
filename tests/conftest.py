import pytest

from tests.servers import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """An httpx client on a real `catbond serve` process, with the embedded store and no keys."""
    with Server(data_dir=tmp_path_factory.mktemp("server")) as process:
        yield process.client
        # Shows where a 500 came from, whichever test met it.
        assert process.events("request crashed") + process.events("job crashed") == []
