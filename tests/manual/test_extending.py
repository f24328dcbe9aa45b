"""The architecture page's recipes, applied as they stand to a copy of the source."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pricing_core.requests import NO_INTEREST, assert_near, fixed, layer, poisson, request

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
COUNTED = {"type": "event_count", "above": 5, "events": 2}
STORMS = {"type": "annual_storm", "probability": 0.6, "mean_loss": 10}
COMPOUND = poisson(1, {"type": "exponential", "mean": 10})
EXACT = {"type": "exact"}
ENGINE = {"type": "monte_carlo", "paths": 10_000}
# Runs each job on standard input as the service would, and prints its result and report.
RUN_JOBS = """
import gc, json, sys
gc.set_threshold(50_000)
from pricing_core import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from service.kinds import KINDS
from service.reports.render import render_report

def run(kind, data):
    request = KINDS[kind].request.model_validate(data)
    try:
        result = execute(KINDS[kind].plan(request, InMemory()))
    except InputError as error:
        return {"pointer": error.pointer, "detail": error.detail}
    return result.model_dump(mode="json") | {"report": render_report(kind, request, result, None)}

print(json.dumps({name: run(*job) for name, job in json.load(sys.stdin).items()}))
"""


def follow_the_page(root):
    """Apply each block to the file that it names, and return those files."""
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```py\n# (\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    for name, code in blocks:
        file = root / name
        if not file.exists():
            text = code
        elif schema := re.match(r"class (\w+)", code):
            union = r"^(?:Trigger|Risk) = Annotated\[\s*"
            before, opening, after = re.split(f"({union})", file.read_text("utf-8"), flags=re.M)
            text = f"{before}{code}\n\n{opening}{schema[1]} | {after}"
        else:
            assert code.count("\n") == 1
            text = file.read_text("utf-8").replace(" = {\n", " = {\n" + code, 1)
        file.write_text(text, "utf-8")
    return [name for name, _ in blocks]


def bond(trigger, risk, **more):
    return request(trigger, risk, 3, NO_INTEREST, engine=ENGINE) | more


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    root = tmp_path_factory.mktemp("extended")
    for package in ("models", "pricing_core", "service"):
        shutil.copytree(ROOT / package, root / package)
    assert len(follow_the_page(root)) == 6  # A schema, a module and a line, twice.
    with_coupon = bond(COUNTED | {"events": 1}, COMPOUND)
    with_coupon["bond"]["coupon"] = fixed(0.1, 4)
    axes = [
        {"path": "risk.probability", "values": [0.3, 0.6]},
        {"path": "bond.trigger.above", "values": [0, 5]},
    ]
    held = {"name": "a", "risk": "storms", "amount": 1, "bond": with_coupon["bond"]}
    jobs = {
        "both": ("pricings", bond(COUNTED, STORMS)),
        "trigger": ("pricings", with_coupon),
        "risk": ("pricings", bond(layer("occurrence", 5, 5), STORMS)),
        "sweep": ("sweeps", {"base": bond(COUNTED, STORMS), "axes": axes}),
        "curves": ("exceedances", {"risk": STORMS, "return_periods": [10], "paths": 20_000}),
        "book": ("portfolios", {"risks": [{"name": "storms", "risk": STORMS}], "holdings": [held]}),
        "exact trigger": ("pricings", bond(COUNTED, COMPOUND, engine=EXACT)),
        "exact risk": (
            "pricings",
            bond(layer("occurrence", 5, 5), STORMS, engine=EXACT),
        ),
        "distorted": ("pricings", bond(COUNTED, STORMS, distortion={"type": "wang", "kappa": 1})),
    }
    command = [sys.executable, "-c", RUN_JOBS]
    # The edited schemas make the kernels compile again, which is quicker without optimising.
    options = {"cwd": root, "env": os.environ | {"NUMBA_OPT": "0"}, "text": True}
    return json.loads(subprocess.check_output(command, input=json.dumps(jobs), **options))


def price_of_two_storms(probability, above):
    """The bond survives if at most one of three years has a storm above the level."""
    chance = probability * math.exp(-above / 10)
    return 100 * ((1 - chance) ** 3 + 3 * chance * (1 - chance) ** 2)


def assert_price(result, truth):
    assert 0 < result["std_error"] < 1
    assert_near(result["price"], result["std_error"], truth)


def test_the_new_trigger_is_priced_on_the_new_model_and_reported(answers):
    assert_price(answers["both"], price_of_two_storms(0.6, 5))
    assert "All is lost after 2 events above 5." in answers["both"]["report"]
    assert "Annual storm (probability 0.6, mean loss 10)" in answers["both"]["report"]


def test_the_new_trigger_pays_interest_up_to_the_wipe_out_on_an_old_model(answers):
    rate = math.exp(-0.5)
    survival = math.exp(-3 * rate)
    assert_price(answers["trigger"], 100 * survival + 10 * (1 - survival) / rate)


def test_the_new_model_feeds_an_old_trigger_and_exceedance_curves(answers):
    assert_price(answers["risk"], 100 * (1 - 0.6 * math.exp(-0.5)) ** 3)
    [point] = answers["curves"]["occurrence"]
    assert_near(point["loss"], point["loss_std_error"], 10 * math.log(6))


def test_both_are_swept_and_the_sweep_is_reported(answers):
    assert len(answers["sweep"]["points"]) == 4
    for point in answers["sweep"]["points"]:
        assert_price(point, price_of_two_storms(*point["values"]))
    assert "All is lost after 2 events" in answers["sweep"]["report"]


def test_both_can_be_held_in_a_portfolio(answers):
    book = answers["book"]
    assert_near(book["expected_loss"], book["expected_loss_std_error"], 0.6 * math.exp(-0.5))


def test_what_they_cannot_do_is_refused_with_the_cure(answers):
    for name in ("exact trigger", "exact risk"):
        assert answers[name]["pointer"] == "/engine/type"
        assert "`monte_carlo`" in answers[name]["detail"]
    assert answers["distorted"]["pointer"] == "/distortion"
