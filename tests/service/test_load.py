import pytest

from tests.service.load import KILLS, run_load

# `make bench` makes the same checks of a longer run.
JOBS = 1000


@pytest.mark.timeout(1200)
def test_no_job_is_lost_or_wrong_under_load_while_workers_are_killed():
    tally = run_load(JOBS)
    assert (len(tally.latencies), tally.kills) == (JOBS, KILLS)
    assert (tally.lost, tally.wrong, tally.server_errors) == (0, 0, 0)
