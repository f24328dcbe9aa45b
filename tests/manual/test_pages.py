"""The manual's commands run, its numbers are the product's, and its links lead somewhere.

pages.py states the rules that a page follows.
"""

import re

import pytest

from tests import published
from tests.manual import figures, pages
from tests.manual.pages import PAGES, ROOT, read
from tests.manual.running import URL_IN_MANUAL, run_python, run_shell

# These pages describe the code, or timings that no test can repeat.
WITHOUT_COMPUTED_FIGURES = {"architecture.md", "contributing.md", "performance.md"}


def name_of(page):
    return str(page.relative_to(ROOT))


def commands_by_page(language):
    for page in PAGES:
        commands = [each for each in pages.commands(read(page)) if each.language == language]
        if commands:
            yield pytest.param(commands, id=name_of(page))


def computed_figure_lists():
    for page in PAGES:
        for figure_list in pages.figure_lists(read(page)):
            if figure_list.source != pages.GIVEN:
                yield pytest.param(figure_list, id=f"{name_of(page)}-{figure_list.source}")


def assert_outputs_are_as_shown(commands, outputs):
    for command, output in zip(commands, outputs, strict=True):
        if command.shown:
            assert pages.output_matches(command.shown, output), (
                f"{command.code}\nThe page shows:\n{command.shown}\nIt printed:\n{output}"
            )
        else:
            assert not re.search(r'"status": ?([45]\d\d|"failed")', output), output


@pytest.mark.slow
@pytest.mark.parametrize("commands", list(commands_by_page("sh")))
def test_shell_commands_print_what_the_page_shows(commands, server):
    outputs = run_shell(commands, str(server.base_url).rstrip("/"))
    assert_outputs_are_as_shown(commands, outputs)
    for report in re.findall(rf"^{URL_IN_MANUAL}(\S+/report)$", "".join(outputs), re.MULTILINE):
        assert "<svg" in server.get(report).text


@pytest.mark.slow
@pytest.mark.parametrize("commands", list(commands_by_page("python")))
def test_python_examples_print_what_the_page_shows(commands):
    assert_outputs_are_as_shown(commands, run_python(commands))


@pytest.mark.slow
@pytest.mark.parametrize("figure_list", list(computed_figure_lists()))
def test_quoted_figures_are_the_products(figure_list):
    values = getattr(figures, figure_list.source)()
    wrong = [
        f"the page says {figure}, but it is {value}"
        for figure, value in zip(figure_list.figures, values, strict=True)
        if not pages.rounds_to(float(value), figure)
    ]
    assert not wrong


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name not in WITHOUT_COMPUTED_FIGURES], ids=name_of
)
def test_every_figure_is_accounted_for(page):
    faults = pages.figure_faults(read(page))
    assert not faults, "\n".join([*faults, "tests/manual/pages.py says what to do."])


@pytest.mark.slow
def test_the_table_of_published_prices_is_current():
    assert published.refreshed_page() == read(published.PAGE), "Run `make validation`."


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
