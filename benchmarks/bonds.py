"""The requests that the benchmarks price."""

from tests.reference import load_case


def request_of(name, **engine):
    """A reference case's request, or one of three variants of the lognormal PCS bond."""
    request = load_case("compound-pcs-remote" if name.startswith("pcs-") else name)["request"]
    if name == "pcs-central":
        request["bond"]["trigger"]["steps"] = [{"above": 1736, "principal": 0.5}]
    if name in ("pcs-floater", "pcs-occurrence"):
        basis = "aggregate" if name == "pcs-floater" else "occurrence"
        layer = {"type": "layer", "basis": basis, "attachment": 3000, "exhaustion": 4000}
        coupon = {"type": "floating", "spread": 0.05, "per_year": 4}
        request["bond"] |= {"term_years": 3, "trigger": layer, "coupon": coupon}
    return request | {"engine": {"type": "monte_carlo", **engine}}
