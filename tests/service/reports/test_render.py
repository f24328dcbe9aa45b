"""Every kind of report is whole, self-contained, bounded, and keeps users' text as text."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from itertools import product

import numpy as np
import pytest
from matplotlib.axes import Axes

from models.base import Notice
from models.results import TableError
from service.reports.charts import chart
from service.reports.formats import path_label
from service.reports.render import render_report
from tests.pricing_core.analyses.decomposition.portfolios import houses
from tests.service.reports.jobs import LAYER, REQUESTS, job, run, sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

MARKUP = '<script>alert("$x^$")</script> & {{ 7*7 }}'
FIT_CHARTS = ["QQ plot", "Return levels", "Mean excess", "Stability of the shape"]
CHARTS = {
    "from-a-fit": ["The price under each model", "Running loss", "Principal"],
    "scenarios": ["Price in each scenario"],
    "pricings": ["Loss curve", "Expected cash flows"],
    "layer": ["The tower", "Exceedance curve", "Loss curve", "Expected cash flows", "Loss by year"],
    "solutions": ["Loss curve", "Expected cash flows"],
    "decompositions": ["Before the bonds pay", "After the bonds pay", "Monthly premiums"],
    "pools": ["Distribution of the return"],
    "portfolios": [
        "Exceedance curve",
        "Contributions to the 99% tail value",
        "Correlation of losses",
        "Allocation before and after",
    ],
    "exceedances": ["Loss by return period"],
    "panels": ["Price with interest rate at 0.02", "Price with interest rate at 0.05"],
    "frequency": ["Events each year", "Events by month"],
    "tail_dependence": ["Tail dependence"],
    "rates": ["History", "Residuals"],
    "spread": ["Spread against expected loss"],
    "sweeps": ["Price", "Expected loss to maturity"],
    "calibrations": FIT_CHARTS,
}


class ParsedPage(HTMLParser):
    """A page's text by the tag that holds it. Fails on anything that a browser would fetch."""

    def __init__(self, html):
        super().__init__()
        self.texts = {}
        self._tag = ""
        self.feed(html)
        shown = (text for tag, texts in self.texts.items() if tag != "style" for text in texts)
        self.text = "\n".join(shown)
        assert not re.search(r"url\((?!#)|@import", html)
        assert not re.search(r"\b(nan|inf|None)\b(?<!\nNone)", self.text)

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        assert tag not in ("script", "link", "iframe", "object", "embed")
        for name, value in attributes:
            assert not name.startswith("on")
            assert not name.endswith(("src", "href")) or value.startswith(("#", "data:image/png"))

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self._tag, []).append(data)


def as_number(text):
    return float(text.replace(",", "").replace("−", "-"))


@pytest.mark.slow
@pytest.mark.parametrize("name", REQUESTS)
def test_a_report_has_its_charts_warnings_and_request(name):
    kind, request, result, job_id = job(name)
    page = ParsedPage(render_report(kind, request, result, job_id))
    assert set(CHARTS.get(name) or CHARTS[kind]) <= set(page.texts["figcaption"])
    assert job_id in page.texts["dd"]
    for warning in result.warnings:
        assert all(part in page.text for part in warning.detail.split("`"))
    assert "`" not in page.text
    if name == "town":
        assert "2,997 more" in page.texts["pre"][0]
    elif name in ("from-a-fit", "scenarios"):  # It is shown as sent, with the fit's id.
        sent = type(request).model_validate(REQUESTS[name][1])
        assert type(request).model_validate_json(page.texts["pre"][0]) == sent
    else:
        assert type(request).model_validate_json(page.texts["pre"][0]) == request


def test_a_price_comes_with_its_terms_and_error():
    result = job("layer")[2]
    page = ParsedPage(render_report(*job("layer")))
    assert abs(as_number(page.texts["strong"][0]) - result.price) < result.std_error / 10
    error = as_number(page.texts["span"][1].removeprefix("standard error "))
    assert error == pytest.approx(result.std_error, rel=0.05)
    for words in ("index plus 4.5% a year, paid quarterly", "from 900 to 1,500", "seed 0"):
        assert words in page.text


def test_every_term_of_a_marked_bond_is_in_words():
    bond = LAYER["bond"] | {
        "term_years": None,
        "dates": {"issue": "2024-06-01", "maturity": "2027-06-01", "day_count": "actual/360"},
        "issuer_default": {"probability": 0.0125},
    }
    bond["trigger"] = bond["trigger"] | {"franchise": 71, "event_cap": 1234, "from_event": 2}
    request = LAYER | {
        "bond": bond,
        "valuation": {"date": "2025-01-15", "principal_outstanding": 0.8, "market_price": 83.5},
        "distortion": {"type": "wang", "kappa": 0.37},
        "spread_models": [{"type": "lane"}],
    }
    facts = " ".join(ParsedPage(render_report(*run("pricings", request))).texts["dd"])
    for words in ("actual/360", "1.25%", "under 71", "1,234", "1 event may", "80%", "83.5", "0.37"):
        assert words in facts


def test_a_tables_own_error_stands_beside_the_price():
    kind, request, result, _ = job("layer")
    error = TableError(price=0.37, attachment_probability=0.001, expected_loss=0.001)
    result = result.model_copy(update={"std_error": 0.0, "table_std_error": error})
    page = ParsedPage(render_report(kind, request, result, None))
    assert page.texts["span"][1] == "± 0.37 from the table's length"


def test_a_heat_map_puts_each_price_in_its_own_cell(monkeypatch):
    kind, request, result, _ = run("sweeps", sweep(7, 8))
    drawn = []
    imshow = Axes.imshow

    def record(axes, values, *arguments, **options):
        drawn.append(values)
        return imshow(axes, values, *arguments, **options)

    monkeypatch.setattr(Axes, "imshow", record)
    render_report(kind, request, result, None)
    # The longer axis runs along the bottom.
    assert drawn[0].tolist() == np.reshape([p.price for p in result.points], (7, 8)).tolist()


def test_users_text_stays_text():
    request = houses()
    request["buildings"][0]["id"] = MARKUP
    kind, request, result, _ = run("decompositions", request)
    result = result.model_copy(update={"warnings": [Notice(code=MARKUP, detail=MARKUP)]})
    page = ParsedPage(render_report(kind, request, result, MARKUP))
    for tag in ("td", "code", "dd"):
        assert MARKUP in page.texts[tag]
    assert json.loads(page.texts["pre"][0])["buildings"][0]["id"] == MARKUP
    svg = chart("", MARKUP, "", lambda axes: axes.plot([1, 2], label=MARKUP)).svg
    assert ParsedPage(svg).texts["text"].count(MARKUP) == 2


def test_names_in_warnings_are_code_and_still_escaped():
    kind, request, result, _ = job("layer")
    warning = Notice(code="x", detail=f"Try `gpd`, `{MARKUP}` or <b>, not ` alone.")
    html = render_report(kind, request, result.model_copy(update={"warnings": [warning]}), None)
    assert {"gpd", MARKUP} <= set(ParsedPage(html).texts["code"])
    assert "</code> or &lt;b&gt;, not ` alone." in html


def test_a_fitted_model_is_rounded_to_its_errors():
    data = {"values": (5.123456 + np.geomspace(0.5, 90, 40)).tolist()}
    fit = {"type": "severity", "data": data, "families": ["gpd"], "threshold": 5.123456}
    page = ParsedPage(render_report(*run("calibrations", {"fit": fit})))
    shown = re.findall(r"[\d.]+", page.texts["dd"][0])
    family, _, *estimates = page.texts["strong"]
    assert family == "Generalised Pareto"
    assert sorted(map(float, shown)) == sorted([5.123456, *map(as_number, estimates)])


def member(probability, principal=1):
    return {"principal": principal, "rate": 0, "trigger_probability": probability} | {
        "interest_kept": 0
    }


def with_rate(rate, **bond):
    risk = LAYER["risk"] | {"frequency": {"type": "poisson", "rate": rate}}
    engine = {"type": "monte_carlo", "paths": 200}
    return LAYER | {"risk": risk, "bond": LAYER["bond"] | bond, "engine": engine}


FLAT = [{"name": "c", "points": [{"intensity": 0, "mean": 1}]}]
ONE_HOUSE = [{"id": "x" * 200, "value": 1e18, "elevation": 0, "curve": "c"}]
MONTHLY = {"type": "fixed", "rate": -0.01, "per_year": 12}
EMPIRICAL = {"type": "empirical", "values": list(range(50_000))}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("pricings", with_rate(0, face_value=1e-9, coupon=None, term_years=1e-4)),
        ("pricings", with_rate(1e4, face_value=1e18, coupon=None)),
        ("pricings", with_rate(0.1, coupon=MONTHLY, term_years=100)),
        ("pricings", with_rate(1) | {"risk": LAYER["risk"] | {"severity": EMPIRICAL}}),
        ("sweeps", sweep(1, 1, 1)),
        ("sweeps", sweep(1) | {"axes": [{"path": "rates.rate", "values": [0.1, 0, 0.1]}]}),
        ("pools", {"members": [member(0)]}),
        ("pools", {"members": [member(1, 1e18), member(1e-300, 1e-9)]}),
        ("pools", {"members": [member(0.5)] * 2000}),
        ("decompositions", houses(curves=FLAT, buildings=ONE_HOUSE)),
        ("decompositions", houses(levels=[5], bonds=houses()["bonds"][:1], underwriting_gain=1e50)),
        ("exceedances", {"risk": with_rate(0)["risk"], "paths": 100}),
    ],
)
def test_degenerate_and_large_jobs_give_a_small_clean_page(kind, data):
    html = render_report(*run(kind, data))
    assert ParsedPage(html).texts["figcaption"]
    assert len(html) < 400_000


@pytest.mark.slow
@pytest.mark.parametrize("lengths", [(10_000,), (100, 100), (1600, 6), (25, 20, 20)])
def test_the_largest_sweeps_give_a_small_page(lengths):
    kind, request, result, _ = job("line")
    request = type(request).model_validate(sweep(*lengths))
    places = zip(result.points * 1000, product(*(x.values for x in request.axes)), strict=False)
    points = [point.model_copy(update={"values": list(values)}) for point, values in places]
    html = render_report(kind, request, result.model_copy(update={"points": points}), None)
    assert f"40 of {len(points):,} rows" in html
    assert len(html) < 600_000


@pytest.mark.slow
def test_threads_render_the_same_page():
    jobs = [job("layer"), job("three-regions")] * 2
    with ThreadPoolExecutor(4) as pool:
        pages = list(pool.map(lambda each: render_report(*each), jobs))
    assert pages == [render_report(*each) for each in jobs[:2]] * 2


def test_importing_the_renderer_loads_no_drawing_library():
    code = "import sys, service.reports.render; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_seasonal_fit_names_its_months_and_has_none_in_its_tiles():
    dates = [f"{year}-{month:02}-10" for year in range(2000, 2020) for month in (8, 9, 10)]
    period = {"start": "2000-01-01", "end": "2019-12-31"}
    data = {"values": np.geomspace(1, 90, len(dates)).tolist()}
    fit = {"type": "compound", "data": data, "dates": dates, "period": period}
    html = render_report(*run("calibrations", {"fit": fit | {"severity": {"families": ["gamma"]}}}))
    tiles = html.partition('class="headlines"')[2].partition("<section")[0]
    assert "<span>Events a year</span><strong>3.00</strong>" in tiles
    assert "eight" not in tiles
    assert "<td>Weight of September</td>" in html


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("bond.trigger.attachment", "Attachment"),
        ("bond.trigger.steps.0.above", "Step 1 above"),
        ("risk.frequency.rates.2", "Frequency rate 3"),
        ("rates.rate", "Interest rate"),
    ],
)
def test_a_path_is_put_in_words(path, words):
    assert path_label(path) == words
