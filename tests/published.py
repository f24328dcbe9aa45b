"""Rewrites the table in docs/validation.md that sets our prices beside the published ones."""

import copy
import re
from pathlib import Path

from pricing_core import price, solve
from tests.reference import load_case

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
_TABLE = re.compile(r"(?<=<!-- published -->\n).*?(?=<!-- end -->)", re.DOTALL)
_SIMULATED = {"type": "monte_carlo", "paths": 200_000}
_PAYOFFS = {
    "binary": "one threshold",
    "thresholds": "several thresholds",
    "coupon": "coupon at risk",
    "two-trigger": "two triggers",
}


def _exact(name):
    return price(load_case(name)["request"] | {"engine": {"type": "exact"}}).price


def _simulated(name, **trigger):
    request = copy.deepcopy(load_case(name)["request"]) | {"engine": _SIMULATED}
    request["bond"]["trigger"] |= trigger
    result = price(request)
    return f"{result.price:.2f} ± {max(result.std_error, 0.01):.2f}"


def _rows():
    for model, label in (("five-state", "five states"), ("ines", "INES scale")):
        for payoff, words in _PAYOFFS.items():
            name = f"markov-nuclear-{model}-{payoff}"
            ours, theirs = _exact(name), load_case(name)["published"]
            yield (
                f"Nuclear, {label}, {words}",
                f"{ours:.2f}",
                theirs,
                f"{theirs / ours - 1:+.2%}; A",
            )
    yield "Flood, κ = 1.24", f"{_exact('flood-at-par'):.2f}", 1000, "B"
    search = load_case("solve-flood-kappa")["request"]
    search["base"]["engine"] = {"type": "exact"}
    yield "Flood, κ at par", f"{solve(search).value:.3f}", 1.24, "B"
    yield (
        "Rainstorm, 1 year, mean, printed copula",
        _simulated("rainstorm-printed-frank"),
        80.392,
        "C",
    )
    most = _simulated("rainstorm-printed-frank", retention="max")
    yield "Rainstorm, 1 year, maximum, printed copula", most, 83.259, "D"
    yield (
        "Rainstorm, 3 years, mean, rank-matched copula",
        _simulated("rainstorm-rank-frank"),
        56.006,
        "C",
    )


def refreshed_page():
    rows = [("Bond", "catbond", "Published", "Why they differ"), ("---",) * 4, *_rows()]
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    return _TABLE.sub(lambda _: table, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(refreshed_page(), encoding="utf-8")
