"""The checks on the manual's numbers notice a wrong number, and let a right one pass."""

import pytest

from tests.manual.pages import commands, figure_faults, output_matches, rounds_to


@pytest.mark.parametrize(
    ("shown", "printed", "matches"),
    [
        ("price 78.48", "price  78.48\n", True),
        ("price 78.49", "price 78.48", False),
        ("price 78.5", "price 78.48", False),
        ("cost 78.48", "price 78.48", False),
        ("price 78.48", "price -78.48", False),
        ("78.485", "78.48476720123456", True),
        ("78.484", "78.48476720123456", False),
        ("3.1e-05", "3.14159265358979e-05", True),
        ("3.2e-05", "3.14159265358979e-05", False),
        ('"id": "...", "paths": 5', '"id": "7f3a", "paths": 5', True),
        ('"id": "...", "paths": 5', '"id": "7f3a", "paths": 6', False),
        ('"id": "..."', '"id": "7f3a"\n"new": "field"', False),
        ("1\n...\n4", "1\n2\n3\n4", True),
        ("1\n...\n4", "1\n2\n3\n5", False),
        ("1", "1\n2", False),
        ("1\n2", "1", False),
    ],
)
def test_an_output_is_compared_at_its_printed_digits(shown, printed, matches):
    assert output_matches(shown, printed) == matches


@pytest.mark.parametrize(
    ("value", "right", "wrong"),
    [(0.02249, "2.2%", "2.3%"), (1.084e8, "108m", "109m"), (-1250.4, "−1,250", "1,250")],
)
def test_a_figure_may_have_a_sign_and_a_unit(value, right, wrong):
    assert rounds_to(value, right)
    assert not rounds_to(value, wrong)


def test_an_output_may_be_shown_in_pieces():
    (command,) = commands("```sh\nseq 2\n```\n```output\n1\n```\nThen:\n```output\n2\n```\n")
    assert command.shown == "1\n2\n"


@pytest.mark.parametrize(
    ("prose", "faults"),
    [
        ("It is 78.5, from 3 steps and 10,000 paths in UTF-16, or else a 422.", 0),
        ("It is 78.6.", 1),
        ("It is 4%.", 1),
        ("```text\n78.6\n```", 1),
        ("## Another section\nIt is 78.5.", 1),
        ("From 1.5 to 2.5. <!-- figures given: 1.5 2.5 -->", 0),
        ("From 2.5 to 1.5. <!-- figures from bounds: 1.5 2.5 -->", 1),
        ("From 1.5 to 2.6. <!-- figures from bounds: 1.5 2.5 -->", 2),
    ],
)
def test_a_figure_in_prose_needs_a_source(prose, faults):
    page = f"# Title\n```sh\n# A comment\nprice\n```\n```output\n78.48\n```\n{prose}\n"
    assert len(figure_faults(page)) == faults
