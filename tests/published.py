"""Rewrites the tables in docs/validation.md that set our prices beside the published ones."""

import re
from pathlib import Path

from pricing_core import price, solve
from tests.reference import load_case

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
_TABLE = re.compile(r"(?<=<!-- published -->\n).*?(?=<!-- end -->)", re.DOTALL)
_SIMULATED = {"type": "monte_carlo", "paths": 50_000}
_PAYOFFS = {
    "binary": "one threshold",
    "thresholds": "several thresholds",
    "coupon": "coupon at risk",
    "two-trigger": "two triggers",
}
# The rainstorm paper's tables 6 and 7: the indicators watched, the term, the year of purchase, and
# the published prices under the mean and the maximum retention.
_ALL = 0, 1, 2
_RAINSTORM = [
    ("Tables 6 and 7: 1 year, all three indicators", _ALL, 1, 0, 80.392, 83.259),
    ("Table 6: 2 years", _ALL, 2, 0, 70.881, 73.211),
    ("2 years, bought after 1", _ALL, 2, 1, 66.255, "68.450"),
    ("3 years", _ALL, 3, 0, 56.006, 58.812),
    ("3 years, bought after 1", _ALL, 3, 1, 54.865, 57.649),
    ("3 years, bought after 2", _ALL, 3, 2, 52.321, 53.984),
    ("Table 7: population and crop area", (0, 1), 1, 0, 48.756, 48.787),
    ("Population and economic loss", (0, 2), 1, 0, 48.756, 48.787),
    ("Crop area and economic loss", (1, 2), 1, 0, 48.756, 48.787),
]


def _exact(name):
    return price(load_case(name)["request"] | {"engine": {"type": "exact"}}).price


def _rainstorm(retention, indicators, term=1, bought=0):
    """Prices under the printed copula and the rank-matched one, as text."""
    prices = []
    for name in ("rainstorm-printed-frank", "rainstorm-rank-frank"):
        request = load_case(name)["request"] | {"engine": _SIMULATED}
        request["valuation"] = {"elapsed_years": bought}
        request["bond"]["term_years"] = term
        trigger = request["bond"]["trigger"]
        trigger["attachments"] = [trigger["attachments"][k] for k in indicators]
        trigger["retention"] = retention
        result = price(request)
        assert result.std_error < 0.15
        prices.append(f"{result.price:.1f}")
    return prices


def _rainstorm_rows():
    for label, *terms, mean, most in _RAINSTORM:
        ours = [_rainstorm(retention, *terms) for retention in ("mean", "max")]
        yield label, mean, *ours[0], most, *ours[1]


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


def refreshed_page():
    copulas = "Printed copula", "Rank-matched"
    tables = [
        [("Bond", "catbond", "Published", "Why they differ"), *_rows()],
        [("Bond", "Published, mean", *copulas, "Published, maximum", *copulas), *_rainstorm_rows()],
    ]
    texts = (
        "".join(f"| {' | '.join(map(str, row))} |\n" for row in (head, ("---",) * len(head), *rows))
        for head, *rows in tables
    )
    return _TABLE.sub(lambda _: next(texts), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(refreshed_page(), encoding="utf-8")
