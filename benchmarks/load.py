"""Mixed jobs from many clients under faults; a large job on one worker and on two."""

import statistics
import time

from tests.service.load import (
    CLIENTS,
    DEADLINE_SECONDS,
    KILLS,
    Tally,
    cluster,
    example,
    run_load,
    simulated,
    submit,
)

IDLE_SECONDS = 20
JOBS = 10_000
# The faults come early, so that the memory of the same processes can be followed afterwards.
FAULTY_SHARE = 0.3


def time_large_job() -> tuple[float, float]:
    """The best of three times on two workers, and then on one."""
    with cluster() as (server, workers, _):

        def seconds(seed: int) -> float:
            started = time.monotonic()
            job = "pricings", simulated("pcs-index", 40_000_000, seed)
            assert (
                "result" in submit(server.client, job, started + DEADLINE_SECONDS, Tally()).json()
            )
            return time.monotonic() - started

        on_two = min(map(seconds, range(3)))
        workers[1].terminate()
        return on_two, min(map(seconds, range(3, 6)))


def idle_service() -> None:
    """What two idle workers and their server ask of Redis, and how soon they then do a job."""
    with cluster() as (server, _, redis):
        before = redis.primary.client.info()
        time.sleep(IDLE_SECONDS)
        after = redis.primary.client.info()
        commands, written = (
            (after[name] - before[name]) / IDLE_SECONDS
            for name in ("total_commands_processed", "aof_current_size")
        )
        waits = []
        for number in range(21):
            time.sleep(0.7)
            request = example("pools", "three-regions")
            request["members"][0]["principal"] += number
            reply = server.client.post("/v1/pools?wait=9", json=request)
            waits.append(reply.elapsed.total_seconds())
    print(
        f"Idle, with two workers: {commands:.0f} commands a second in all, and "
        f"{written * 86_400 / 1e6:.0f} MB a day to the append-only file\n"
        f"  a small job then ends in {1000 * statistics.median(waits):.0f} ms, and at worst "
        f"{1000 * max(waits):.0f} ms"
    )


def main() -> None:
    idle_service()
    tally = run_load(JOBS, FAULTY_SHARE)
    centiles = statistics.quantiles(tally.latencies, n=100)
    print(
        f"{JOBS:,} jobs from {CLIENTS} clients. {KILLS} workers and Redis were killed, and Redis "
        "failed over. "
        f"{tally.retries} pieces of work run again\n"
        f"  lost {tally.lost}, wrong {tally.wrong}, 503 {tally.unavailable}, "
        f"other 5xx {tally.server_errors}\n"
        f"  {JOBS / tally.seconds:.0f} jobs a second; latency: median {centiles[49]:.2f} s, "
        f"99% {centiles[98]:.2f} s, worst {max(tally.latencies):.1f} s"
    )
    for name, sizes in zip(
        ("server", "worker", "worker"), zip(*tally.memory, strict=True), strict=True
    ):
        print(f"  MB of the {name} after each tenth:", *(f"{size:.0f}" for size in sizes))
    on_two, on_one = time_large_job()
    print(
        f"A large job: {on_one:.2f} s on one worker, {on_two:.2f} s on two: "
        f"{on_one / on_two:.2f} times as fast"
    )
    if tally.lost or tally.wrong or tally.server_errors:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
