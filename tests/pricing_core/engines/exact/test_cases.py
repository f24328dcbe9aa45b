import pytest

from tests.pricing_core.engines.exact.bonds import falls_short, priced
from tests.reference import assert_expected, case_names, load_case

CASES = case_names("compound-", "markov-", "flood-", "market-noaa", "market-spread")


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    case = load_case(name)
    result = priced(case["request"])
    assert_expected(case, result.model_dump())
    assert result.std_error == 0
    assert 0 < result.error_bound <= 1e-6 * case["request"]["bond"]["face_value"]
    assert not falls_short(result)
