"""The exact engine against the FFT methods of `aggregate` and `gemact`.

All three find the chance that a year of lognormal PCS losses exceeds 1736, to within 1e-5.
"""

import math

import numpy as np

from benchmarks.timing import best_times
from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.engines.exact.counts import CountArrivals, CountLaw
from pricing_core.engines.exact.event_law import severity_law
from pricing_core.engines.exact.exceedance import exceedance
from pricing_core.engines.exact.planning import checked_pricer
from pricing_core.valuation.pricing import plan_pricing, resolve_request

EVENTS = 33.842
MU, SIGMA = 2.858557, 1.26377
THRESHOLD = 1736.0
ACCURACY = 1e-5
RESOURCES = InMemory()


def request():
    trigger = {"type": "steps", "steps": [{"above": THRESHOLD, "principal": 0}]}
    frequency = {"type": "poisson", "rate": EVENTS}
    severity = {"type": "lognormal", "mu": MU, "sigma": SIGMA}
    return {
        "bond": {"face_value": 100, "term_years": 1, "trigger": trigger},
        "risk": {"type": "compound", "frequency": frequency, "severity": severity},
        "rates": {"type": "flat", "rate": 0.02},
        "engine": {"type": "exact"},
    }


def fastest(works, rounds=40):
    """Each work runs thrice in a row, so that its best time is with its code in the cache."""
    times = best_times(*(work for work in works.values() for _ in range(3)), repeat=rounds)
    return dict(zip(works, times.reshape(-1, 3).min(axis=1), strict=True))


def probability(severity, accuracy):
    with np.errstate(all="ignore"):
        law = severity_law(severity, 0.0)
        counts = CountArrivals([CountLaw(EVENTS)])
        level = np.array([THRESHOLD])
        found = exceedance([law], counts, level, np.zeros(1), accuracy, lambda: None)
    return float(found.probabilities[0, 0])


def estimate(parsed):
    [found] = checked_pricer(resolve_request(parsed), RESOURCES).results(lambda: None)
    return found.metrics.term.attachment_probability


def whole_price(data):
    result = execute(plan_pricing(PricingRequest.model_validate(data), RESOURCES))
    return result.metrics.term.attachment_probability


def gemact_settings():
    """Each step puts the threshold midway between two nodes, near the end of a tilted grid."""
    import gemact
    import twiggy

    twiggy.emitters.clear()  # Writing its log would only slow it down.

    def run(nodes, method):
        below = int(0.95 * nodes)
        step = THRESHOLD / (below - 0.5)
        law = {"shape": SIGMA, "scale": math.exp(MU)}
        model = gemact.LossModel(
            frequency=gemact.Frequency(dist="poisson", par={"mu": EVENTS}),
            severity=gemact.Severity(dist="lognormal", par=law),
            aggr_loss_dist_method="fft",
            sev_discr_method=method,
            n_sev_discr_nodes=nodes,
            sev_discr_step=step,
            n_aggr_dist_nodes=nodes,
            tilt=True,
            tilt_value=16 / nodes,
        )
        return 1 - float(model.cdf(THRESHOLD))

    return run, ("massdispersal", "localmoments")


def aggregate_settings():
    import aggregate

    def run(nodes, padding):
        law = {"sev_name": "lognorm", "sev_a": SIGMA, "sev_scale": math.exp(MU)}
        model = aggregate.Aggregate("pcs", exp_en=EVENTS, freq_name="poisson", **law)
        step = THRESHOLD / (nodes - 1.5)
        model.update(log2=nodes.bit_length() - 1, bs=step, padding=padding, normalize=False)
        return 1 - float(model.agg_density[:-1].sum())

    return run, (1, 2)


def accurate_enough(name, run, options, answer):
    """For each option, the smallest grid that is within the accuracy."""
    for option in options:
        for nodes in 2 ** np.arange(8, 14):
            if abs(run(int(nodes), option) - answer) <= ACCURACY:
                yield f"{name} ({nodes} nodes, {option})", lambda n=int(nodes), o=option: run(n, o)
                break


def main():
    data = request()
    whole_price(data)
    parsed = PricingRequest.model_validate(data)
    answer = probability(parsed.risk.severity, 1e-9)
    peers = dict(accurate_enough("gemact", *gemact_settings(), answer))
    peers |= accurate_enough("aggregate", *aggregate_settings(), answer)
    ours = {
        "the probability, from the parameters": lambda: probability(parsed.risk.severity, ACCURACY),
        "price, bound and metrics, to 1e-6": lambda: estimate(parsed),
        "a whole request to a whole result": lambda: whole_price(data),
    }
    times = fastest(peers | ours)
    quickest = min(times[name] for name in peers)
    print(f"P(total loss > {THRESHOLD:g}) = {answer:.9f}")
    print("Peers build their model from the parameters, transform it, and read the probability.")
    for name, work in (peers | ours).items():
        label = name if name in peers else f"catbond: {name}"
        print(
            f"  {label:48}{times[name] * 1e3:7.3f} ms   error {abs(work() - answer):.0e}"
            f"   {quickest / times[name]:5.1f} × the quickest peer's speed"
        )


if __name__ == "__main__":
    main()
