"""Time to a given accuracy, run time × variance: over HTTP on all cores, against NumPy on one."""

import itertools
import math
import statistics
from functools import cache, partial

from benchmarks import numpy_bonds
from benchmarks.bonds import request_of
from benchmarks.timing import paired_times, spread
from tests.pricing_core import numpy_rainstorm
from tests.servers import serving

# Name, NumPy version, its paths, and our paths.
BONDS = [
    ("pcs-central", numpy_bonds.pcs_binary, 1_000_000, 10_000_000),
    ("compound-pcs-remote", numpy_bonds.pcs_binary, 1_000_000, 10_000_000),
    ("pcs-floater", numpy_bonds.pcs_floater, 400_000, 3_000_000),
    ("markov-nuclear-ines-two-trigger", numpy_bonds.nuclear, 1_000_000, 10_000_000),
    ("markov-nuclear-five-state-two-trigger", numpy_bonds.nuclear, 1_000_000, 10_000_000),
    ("flood-at-par", numpy_bonds.flood, 1_000_000, 10_000_000),
    ("rainstorm-rank-frank", numpy_rainstorm.price, 50_000, 1_000_000),
]
# A new seed for each request, so that none is answered from the cache.
_seeds = itertools.count()
_SEEDS = 400


def post(client, route, request):
    return client.post(f"/v1/{route}?wait=60", json=request).json()["result"]


def over_http(client, name, paths, **engine):
    result = post(client, "pricings", request_of(name, paths=paths, seed=next(_seeds), **engine))
    return result["price"], result["std_error"]


@cache
def error_across_seeds(client, name, paths):
    """The scatter of prices at these paths, over many seeds.

    The variance is then known to 7%, and does not rest on the errors that the engine reports.
    """
    return statistics.stdev(over_http(client, name, paths)[0] for _ in range(_SEEDS))


def race(ours, theirs, repeat=9, scatter=None):
    """Their time over ours, and the same at equal error, as quartiles. Both must find one price.

    Our error is `scatter`, if that is given.
    """
    answers = {}
    works = [lambda w=work: answers.update({w: w()}) for work in (ours, theirs)]
    _, ratios = paired_times(*works, repeat=repeat)
    (our_price, our_error), (their_price, their_error) = answers[ours], answers[theirs]
    assert abs(our_price - their_price) < 4.5 * math.hypot(our_error, their_error), answers
    return ratios, ratios * (their_error / (scatter or our_error)) ** 2


def gemact_price(request, paths):
    """gemact's simulation of a one-step bond on the lognormal PCS model."""
    import twiggy
    from gemact import Frequency, LossModel, Severity

    twiggy.emitters.clear()
    law, step = request["risk"]["severity"], request["bond"]["trigger"]["steps"][0]
    model = LossModel(
        frequency=Frequency(
            dist="poisson", par={"mu": numpy_bonds.cyclic_counts(request, [0, 1])[0]}
        ),
        severity=Severity(
            dist="lognormal", par={"shape": law["sigma"], "scale": math.exp(law["mu"])}
        ),
        aggr_loss_dist_method="mc",
        n_sim=paths,
        random_state=1,
    )
    hit = float(model.sf(step["above"]))
    value = 100 * numpy_bonds.discount(request, 1.0)
    at_stake = value * (1 - step["principal"])
    return value - at_stake * hit, at_stake * math.sqrt(hit * (1 - hit) / paths)


def main():
    with serving() as client:
        request = request_of("pcs-central")
        plain = partial(over_http, client, "pcs-central", 5_000_000, variance_reduction="none")
        for style, in_numpy in (
            ("usual", numpy_bonds.usual_pcs_binary),
            ("tuned", numpy_bonds.pcs_binary),
        ):
            raw = 10 * race(plain, partial(in_numpy, request, 500_000, 0))[0]
            print(f"Plain events a second over HTTP: against {style} NumPy, {spread(raw)}")

        print("At equal standard error, against NumPy:")
        for name, in_numpy, their_paths, our_paths in BONDS:
            theirs = partial(in_numpy, request_of(name), their_paths, 0)
            ours = partial(over_http, client, name, our_paths)
            scatter = error_across_seeds(client, name, our_paths)
            _, ratio = race(ours, theirs, scatter=scatter)
            honesty = f"the scatter is {scatter / ours()[1]:.2f} times the stated error"
            print(f"  {name:<39}{spread(ratio)}; {honesty}", flush=True)

        print("At equal standard error, against gemact's Monte Carlo:")
        for name in ("pcs-central", "compound-pcs-remote"):
            theirs = partial(gemact_price, request_of(name), 50_000)
            ours = partial(over_http, client, name, 10_000_000)
            _, ratio = race(ours, theirs, 3, error_across_seeds(client, name, 10_000_000))
            print(f"  {name:<39}{spread(ratio)}")


if __name__ == "__main__":
    main()
