"""A report as a real browser shows it."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import colors, image

from service.reports.charts import BLUE, ORANGE
from service.reports.render import render_report
from tests.service.reports.jobs import job

# A headless browser that makes no connections of its own.
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs chromium on PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [path, *FLAGS, *(["--no-sandbox"] if is_root else [])]


def shown(chromium, folder, name):
    """The pixels of the top of a job's report."""
    page = folder / "report.html"
    picture = folder / "report.png"
    page.write_text(render_report(*job(name)), encoding="utf-8")
    options = [f"--user-data-dir={folder / 'profile'}", f"--screenshot={picture}"]
    options += ["--window-size=920,1800", "--hide-scrollbars", "--enable-logging=stderr"]
    browser = subprocess.run(
        [*chromium, *options, page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    # Faulty SVG, and anything that the page's own policy blocks, goes to the console.
    assert "CONSOLE" not in browser.stderr
    return image.imread(picture)[..., :3]


@pytest.mark.slow
def test_a_pricing_reports_first_screen_has_its_answers_and_then_its_warnings(chromium, tmp_path):
    answers = render_report(*job("from-a-fit")).partition('class="warnings"')[0]
    for words in ("At market spreads", "no load for risk", "90% confidence", "should worry me"):
        assert words in answers
    pixels = shown(chromium, tmp_path, "from-a-fit")
    beside_warnings = (np.abs(pixels[:, :40] - colors.to_rgb(ORANGE)).max(axis=2) < 0.02).any(
        axis=1
    )
    assert 0 < beside_warnings.argmax() < 600


@pytest.mark.slow
def test_a_pricing_report_draws_its_charts_within_the_page(chromium, tmp_path):
    pixels = shown(chromium, tmp_path, "layer")
    blue, orange = (np.abs(pixels - colors.to_rgb(c)).max(axis=2) < 0.02 for c in (BLUE, ORANGE))
    assert blue[:, 120:400].any(axis=0).all(), "the loss curve runs across the left half"
    assert orange[:, 460:].sum() > 200, "the coupons are in the right half"
    assert not orange[:, :460].any()
    assert (pixels[:, -20:] == 1).all(), "nothing runs over the margin"
