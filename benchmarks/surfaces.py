"""A sweep of 20 terms by 20 thresholds against one price, both over HTTP."""

import itertools

from benchmarks.accuracy import post
from benchmarks.bonds import request_of
from benchmarks.timing import best_times
from tests.servers import serving

# A new seed for each request, so that none is answered from the cache.
_seeds = itertools.count()


def surface(client, name, threshold, levels, paths):
    """The cost of a 20 × 20 surface, in its longest single prices. No `paths` means exact."""
    terms = [0.25 * k for k in range(1, 21)]

    def longest():
        request = request_of(name, paths=paths, seed=next(_seeds))
        request["bond"]["term_years"] = terms[-1]
        if not paths:
            request["engine"], request["bond"]["face_value"] = {"type": "exact"}, 1 + next(_seeds)
        return request

    axes = [{"path": "bond.term_years", "values": terms}, {"path": threshold, "values": levels}]
    sweep, single = best_times(
        lambda: post(client, "sweeps", {"base": longest(), "axes": axes}),
        lambda: post(client, "pricings", longest()),
    )
    engine = f"{paths:,} paths" if paths else "exact"
    print(f"  {name:<33}{engine:>16}: {1e3 * sweep:4.0f} ms, {sweep / single:.1f} times")


def main():
    with serving() as client:
        print("A 20 × 20 surface of term by threshold, in its longest single prices:")
        for paths in (None, 100_000, 1_000_000):
            levels = [434 + 250 * k for k in range(20)]
            surface(client, "compound-pcs-binary", "bond.trigger.steps.0.above", levels, paths)
        for paths in (100_000, 1_000_000):
            levels = [2000 + 100 * k for k in range(20)]
            for name in ("pcs-floater", "pcs-occurrence"):
                surface(client, name, "bond.trigger.attachment", levels, paths)
            levels = [500 + 100 * k for k in range(20)]
            surface(
                client,
                "markov-nuclear-ines-two-trigger",
                "bond.trigger.steps.0.above",
                levels,
                paths,
            )
            levels = [750 + 4 * k for k in range(20)]
            surface(client, "flood-at-par", "bond.trigger.tiers.0.above", levels, paths)


if __name__ == "__main__":
    main()
