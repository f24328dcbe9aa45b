"""Figures are rounded as their errors allow, and never to something misleading."""

import pytest

from pricing_core.common.wording import given, given_percent
from service.reports.formats import number, short, with_error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (with_error(108.35271, 0.0123), "108.353 ± 0.012"),
        (with_error(287_122_730, 3_116_266), "287,100,000 ± 3,100,000"),
        (with_error(1234, 5e6), "1,200 ± 5,000,000"),
        (with_error(0.025271, 0.00019, unit="%"), "2.527% ± 0.019%"),
        (with_error(3e-9, 2e-10), "3e-09 ± 2e-10"),
        (with_error(99.5, 1e-17), "99.50"),
        (number(-0.0), "0"),
        (number(999.96), "1,000"),
        (number(-1234567.8), "−1,234,568"),
        (given(123_456_789_012), "123,456,789,012"),
        (given(12_345_678.25), "12,345,678.25"),
        (given_percent(0.07), "7%"),
        (short(348_212_000), "348.2m"),
        (short(999_999_999), "1bn"),
    ],
)
def test_format(text, expected):
    assert text == expected
