"""No job is lost or changed under load, while processes are killed and Redis fails over."""

import pytest

from tests.service.load import KILLS, run_load


@pytest.mark.timeout(1500)
def test_mixed_jobs_from_50_clients_outlive_every_fault():
    tally = run_load(1000)
    assert (tally.faults, tally.unavailable > 0) == (KILLS + 2, True)
    assert (tally.lost, tally.wrong, tally.server_errors) == (0, 0, 0)
