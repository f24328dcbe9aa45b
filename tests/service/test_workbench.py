"""The workbench, in a real browser and against a real server."""

import json
import re
import subprocess
import sys

import openpyxl
import pytest
import xlsxwriter
from playwright.sync_api import expect

import catbond
from tests.browser import LAPTOP, PHONE, chromium
from tests.manual.pages import read
from tests.servers import Server, environment
from tests.service.deployment import ROOT, run

pytestmark = pytest.mark.timeout(300)

KEY = "a-key"
TUTORIAL_PRICE = float(
    re.search(r"^price (\S+),", read(ROOT / "docs/tutorial.md"), re.MULTILINE)[1]
)
MARKUP = "<img src=x onerror=alert(1)>"
DATA = ROOT / "examples/data"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(data_dir=tmp_path_factory.mktemp("keyed"), api_keys=f"ann:{KEY}") as server:
        server.client.headers["Authorization"] = f"Bearer {KEY}"
        yield server


@pytest.fixture
def page(browser, keyed):
    """The workbench, with the key given. `page.faults` has its console's errors, and any dialog."""
    context = browser.new_context(viewport=LAPTOP)
    context.set_default_timeout(60_000)
    faults = []
    context.on("console", lambda line: line.type == "error" and faults.append(line.text))
    context.on("weberror", lambda fault: faults.append(str(fault.error)))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    own = (keyed.url, "blob:")
    context.on("request", lambda call: call.url.startswith(own) or faults.append(call.url))
    page = context.new_page()
    page.faults = faults
    page.goto(f"{keyed.url}/app")
    page.get_by_label("Sponsor key").fill(KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Your losses")).to_be_visible()
    yield page
    context.close()
    # The browser itself logs each refusal that a test has asked for.
    assert [fault for fault in faults if not re.search("status of (401|422)", fault)] == []


def field(page, label):
    return page.get_by_label(label, exact=True).locator("visible=true")


def enter(page, label, text):
    field(page, label).fill(str(text))
    page.keyboard.press("Tab")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, screen):
    page.get_by_role("link", name=screen).click()


def shown_price(page):
    """The price on the page, once it is that of the layer in the term sheet."""
    expect(page.locator("#figures")).to_have_attribute("aria-busy", "false")
    low, high = (float(field(page, name).input_value()) for name in ("Attachment", "Exhaustion"))
    expect(page.locator("#price-status")).to_contain_text(f"from {low:,.7g} to {high:,.7g}.")
    return page.locator("#figures strong").first.inner_text()


def assert_shows(text, value):
    assert text == f"{value:,.{len(text.partition('.')[2])}f}"


def snippet(page, language):
    press(page, f"Copy as {language}")
    text = page.locator("#snippet textarea").input_value()
    page.keyboard.press("Escape")
    return text


def request_on(page):
    return json.loads(snippet(page, "Python").split("'''")[1])


def test_from_a_spreadsheet_to_a_price_a_moved_layer_and_a_workbook(page, tmp_path):
    # Of ten years, one loses 1,000 and one 3,000. So a layer's expected loss can be done by hand.
    file = tmp_path / "years.xlsx"
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([("Year", "Loss", MARKUP), (1, 1000, MARKUP), (2, 3000, "b")]):
            sheet.write_row(at, 0, row)
    page.locator("#file").set_input_files(file)
    expect(page.get_by_role("columnheader", name=MARKUP)).to_be_visible()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    enter(page, "Years simulated", 10)
    press(page, "Price on this table")
    shown_price(page)
    field(page, "Coupon").select_option("None")
    terms = {"Term in years": 1, "Riskless rate, %": 0, "Attachment": 500, "Exhaustion": 2500}
    for label, value in (terms | {"Name of the deal": MARKUP}).items():
        enter(page, label, value)
    assert_shows(shown_price(page), 100 * (1 - (0.25 + 1) / 10))

    box = page.get_by_role("slider", name="Attachment of the layer").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] - 70, steps=10)
    page.mouse.up()
    assert 1000 < float(field(page, "Attachment").input_value()) < 2500
    assert_shows(shown_price(page), 90)
    expect(page.locator("#figures")).to_contain_text("Expected loss, year 110%")

    with page.expect_download() as download:
        press(page, "Workbook")
    download.value.save_as(tmp_path / "deal.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "deal.xlsx")["Summary"].values)
    assert rows[1][:2] == ("Name", MARKUP)
    assert [row[1] for row in rows if row[3] == "price"] == [pytest.approx(90)]
    with page.expect_popup() as opened:
        press(page, "Report")
    expect(opened.value.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(opened.value.locator(".headlines")).to_have_css("display", "flex")
    go_to(page, "Saved")
    page.get_by_role("checkbox", name=MARKUP).check()
    expect(page.locator("#comparison").get_by_role("columnheader", name=MARKUP)).to_be_visible()
    assert page.locator("img").count() == opened.value.locator("img").count() == 0
    assert page.faults == []


def test_a_dropped_file_is_fitted_and_gives_the_tutorials_price(page):
    text = (DATA / "synthetic-storm-losses.csv").read_text()
    drop = """text => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "storms.csv"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, text)
    expect(page.locator("#table-view")).to_contain_text("start on line 3")
    press(page, "Fit")
    expect(field(page, "First day observed")).to_have_attribute("aria-invalid", "true")
    field(page, "Only the rows where").select_option("Peril")
    days = {"First day observed": "1980-01-01", "Last day observed": "2024-12-31"}
    for label, value in (days | {"equals": "Hurricane", "Reporting threshold": 500}).items():
        enter(page, label, value)
    press(page, "Fit")
    expect(page.locator("#fitted")).to_contain_text("poisson and lognormal")
    press(page, "Price with this fit")
    expect(field(page, "Attachment")).not_to_have_value("900")
    enter(page, "Attachment", 60000)
    enter(page, "Exhaustion", 90000)
    assert_shows(f"{float(shown_price(page)):.2f}", TUTORIAL_PRICE)


def test_several_perils_by_form_with_errors_beside_their_fields(page):
    go_to(page, "Price")
    press(page, "Add a peril")
    second = page.get_by_role("group", name="Peril 2")
    expect(second.get_by_label("Events come from")).to_have_attribute("aria-invalid", "true")
    second.get_by_label("Events come from").select_option("Poisson and lognormal")
    second.get_by_label("Mean of log loss").fill("5")
    second.get_by_label("Deviation of log loss").fill("1")
    rate = second.get_by_label("Events a year")
    rate.fill("-1")
    page.keyboard.press("Enter")
    expect(rate).to_have_accessible_description(re.compile("at least 0"))
    expect(page.locator("#figures")).to_be_empty()
    rate.fill("0.4")
    second.get_by_text("Event terms for this peril").click()
    second.get_by_label("Event cap").fill("1200")
    page.keyboard.press("Enter")
    price = shown_price(page)
    request = request_on(page)
    assert [peril["risk"]["frequency"]["rate"] for peril in request["risk"]["perils"]] == [1.7, 0.4]
    assert request["bond"]["trigger"]["perils"][1] == {"name": "Peril 2", "event_cap": 1200}
    assert_shows(price, catbond.price(request).price)
    press(page, "Remove peril 1")
    assert request_on(page)["risk"]["frequency"]["rate"] == 0.4
    assert request_on(page)["bond"]["trigger"]["event_cap"] == 1200


def test_a_table_is_not_counted_twice_or_given_anothers_years_in_silence(page):
    for name, years in (("year-table", 1000), ("industry-years", 50)):
        go_to(page, "Data")
        page.locator("#file").set_input_files(DATA / f"synthetic-{name}.csv")
        expect(page.locator("#table-view h2")).to_have_text(f"synthetic-{name}.csv")
        enter(page, "Years simulated", years)
        press(page, "Price on this table")
        shown_price(page)
    press(page, "Add a peril")
    second = page.get_by_role("group", name="Peril 2")
    second.get_by_label("Events come from").select_option("A year loss table")
    expect(page.locator("#price-warnings")).to_contain_text("count twice")
    second.get_by_label("Table", exact=True).select_option("synthetic-year-table.csv")
    expect(second.get_by_label("Years simulated")).to_have_value("")
    expect(second.get_by_label("Years simulated")).to_have_attribute("aria-invalid", "true")


def test_a_typed_level_outlasts_a_drag_and_a_reload(page):
    go_to(page, "Price")
    shown_price(page)
    field(page, "Exhaustion").fill("1600")
    page.get_by_role("slider", name="Whole layer").hover()
    page.mouse.down()
    page.mouse.move(300, 400, steps=3)
    page.mouse.up()
    price = shown_price(page)
    layer = request_on(page)["bond"]["trigger"]
    assert (layer["attachment"] != 900, layer["exhaustion"] - layer["attachment"]) == (True, 700)
    page.reload()
    assert shown_price(page) == price


def test_keys_move_the_layer_and_an_older_answer_never_replaces_a_newer(page, keyed):
    go_to(page, "Price")
    first = shown_price(page)
    delayed = []
    page.route("**/pricings?wait=1", lambda route: delayed.append(route), times=1)
    page.get_by_role("slider", name="Whole layer").focus()
    page.keyboard.press("PageUp")
    page.keyboard.press("PageUp")
    newer = shown_price(page)
    assert (field(page, "Attachment").input_value(), newer > first) == ("1100", True)
    with page.expect_response("**/pricings?wait=1") as late:
        delayed[0].continue_()
    older = late.value.json()
    assert f"{older['result']['price']:.2f}" != f"{float(newer):.2f}"
    # The page deletes an answer that it has no use for, which shows that it has dealt with it.
    while keyed.client.get(f"/v1/pricings/{older['id']}").status_code == 200:
        page.wait_for_timeout(20)
    assert shown_price(page) == newer


def test_saved_deals_are_compared_and_opened_again(page):
    go_to(page, "Price")
    prices = {}
    for name, attachment in (("Class A", 1200), ("Class B", 600)):
        enter(page, "Name of the deal", name)
        enter(page, "Attachment", attachment)
        prices[name] = shown_price(page)
        press(page, "Save")
        press(page, "Save")
        expect(page.locator("#save-status")).to_contain_text("Saved as")
    go_to(page, "Saved")
    field(page, "Name contains").fill("class")
    expect(page.get_by_role("checkbox")).to_have_count(2)
    for name in prices:
        page.get_by_role("checkbox", name=name).check()
    cells = page.locator("#comparison tbody tr").first.get_by_role("cell")
    expect(cells).to_contain_text(["Price", *prices.values()])
    page.get_by_role("group", name="Class A").get_by_role("button", name="Open").click()
    expect(field(page, "Attachment")).to_have_value("1200")
    assert shown_price(page) == prices["Class A"]


def test_copied_code_runs_and_leaves_the_key_out(page):
    go_to(page, "Price")
    name = "It's ''' $(x) `y` \\ \"é\""
    enter(page, "Name of the deal", name)
    price = shown_price(page)
    variables = environment(key=KEY) | {"no_proxy": "127.0.0.1"}
    for language, program in (("curl", "sh"), ("Python", sys.executable)):
        code = snippet(page, language)
        assert KEY not in code
        job = json.loads(run(program, "-c", code, env=variables, stdin=subprocess.DEVNULL))
        assert job["name"] == name
        assert_shows(price, job["result"]["price"])


def test_the_editor_runs_any_kind_and_selects_a_faulty_field(page):
    go_to(page, "JSON")
    field(page, "Kind of job").select_option("Pool")
    field(page, "Start from an example").select_option("three-regions")
    editor = field(page, "Request")
    text = editor.input_value()
    start, _, end = text.rpartition('"rate"')
    editor.fill(f'{start}"rait"{end}')
    press(page, "Run")
    expect(editor).to_have_accessible_description(re.compile("/members/2/rait.*Did you mean"))
    assert editor.evaluate("text => text.selectionStart") == len(start)
    editor.fill(text)
    press(page, "Run")
    expect(page.locator("#json-answer")).to_contain_text("Mean return")


def test_a_request_that_the_form_cannot_state_opens_in_the_editor(page, keyed):
    request = json.loads((ROOT / "examples/pricing-pcs.json").read_text())
    request |= {"name": "Steps", "engine": {"type": "monte_carlo", "seed": 2**63 - 1}}
    keyed.client.post("/v1/pricings", json=request).raise_for_status()
    go_to(page, "Saved")
    page.get_by_role("group", name="Steps").get_by_role("button", name="Open").click()
    assert json.loads(field(page, "Request").input_value()) == request


def test_a_wrong_key_is_asked_for_again(page):
    page.evaluate("sessionStorage.setItem('catbond-key', 'wrong')")
    page.reload()
    expect(field(page, "Sponsor key")).to_have_accessible_description(re.compile("refused"))
    expect(field(page, "Sponsor key")).to_be_focused()


def test_no_screen_is_wider_than_a_phone(page):
    page.set_viewport_size(PHONE)
    page.locator("#file").set_input_files(DATA / "synthetic-industry-years.csv")
    expect(page.locator("#fit")).to_be_visible()
    for screen in ("Data", "Price", "Saved", "JSON"):
        go_to(page, screen)
        expect(page.locator(f"#{screen.lower()}")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_its_files_come_under_a_strict_policy_and_no_others_are_served(server):
    page = server.get("/app")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert "data-needs-key" not in page.text
    assert server.get("/app/", follow_redirects=True).url.path == "/app"
    assert server.get("/app/%2e%2e/cli.py").status_code == 404
