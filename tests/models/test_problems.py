import copy
import math

import pytest
from pydantic import ValidationError

from models.pricing import PricingRequest
from models.problems import MAX_FIELD_ERRORS, field_errors
from tests.reference import load_case, pick

REQUEST = load_case("compound-pcs-binary")["request"]
ABSENT = ...  # Its name, unlike an address, is the same in every test process.


def errors_with(changes):
    data = copy.deepcopy(REQUEST)
    for path, value in changes.items():
        owner, _, name = path.rpartition(".")
        if value is ABSENT:
            del pick(data, owner)[name]
        else:
            pick(data, owner)[name] = value
    with pytest.raises(ValidationError) as caught:
        PricingRequest.model_validate(data)
    errors = field_errors(caught.value, data, PricingRequest)
    assert all(error.model_dump_json() for error in errors)
    return {error.pointer: error.detail for error in errors}


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("risk.severity.scale", -1, "`scale` is -1: give a number of at least 1e-50."),
        ("risk.severity.scale", math.nan, "finite"),
        ("risk.severity.scale", math.inf, "finite"),
        ("risk.severity.scale", 10**400, "more than 30 digits"),
        ("risk.severity.scale", "3", "without quotes"),
        ("risk.severity.scale", ABSENT, "`scale` is required"),
        ("risk.severity.type", "lognormall", 'Did you mean "lognormal"?'),
        ("risk.severity.type", ABSENT, "needs a `type`"),
        ("risk.severity.type", ["gev"], "Give one of"),
        ("risk.severity.type", "\ud800", "Give one of"),
        ("risk.severity.gev", 1, "the fields are type, location, scale, shape"),
        ("risk.difusion", 1, "Did you mean `diffusion`?"),
        ("bond.trigger.steps", ABSENT, "`steps` is required"),
        ("bond.trigger.steps", [], "length 1 or more"),
        ("bond.trigger.steps.0.principal", 50, "not percentages"),
        ("bond.trigger.steps.0.cupon", 1, "Did you mean `coupon`?"),
        ("bond", 3, "give an object"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_error_points_at_the_field_as_sent(path, value, words):
    ((pointer, detail),) = errors_with({path: value}).items()
    assert pointer == "/" + path.replace(".", "/")
    assert words in detail


def test_misspelt_required_field_is_one_error():
    errors = errors_with({"bond.face_value": ABSENT, "bond.facevalue": 100})
    assert list(errors) == ["/bond/facevalue"]
    assert "`face_value`" in errors["/bond/facevalue"]


def test_validator_can_blame_a_field_below_it():
    steps = [{"above": 2, "principal": 0.5}, {"above": 1, "principal": 0}]
    assert list(errors_with({"bond.trigger.steps": steps})) == ["/bond/trigger/steps/1/above"]


def test_pointer_escapes_its_separators():
    assert list(errors_with({"a/b~c": 1})) == ["/a~1b~0c"]


def test_errors_are_bounded():
    assert len(errors_with({f"x{index}": 1 for index in range(500)})) == MAX_FIELD_ERRORS
