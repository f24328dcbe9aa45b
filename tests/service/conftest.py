from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("tests.service.deployment")

from tests.service.deployment import BACK_ENDS, Deployment  # noqa: E402


@pytest.fixture(scope="session", params=BACK_ENDS)
def service(request, tmp_path_factory):
    """A service that takes probes and is shared between tests, on each back end in turn."""
    with Deployment(tmp_path_factory.mktemp("service"), request.param) as deployment:
        yield deployment


@pytest.fixture
def deploy(tmp_path_factory):
    """Starts services that belong to one test."""
    with ExitStack() as stack:
        yield lambda back_end, **options: stack.enter_context(
            Deployment(tmp_path_factory.mktemp("deployment"), back_end, **options)
        )
