"""The points that a sweep asks for, each as some numbers to put in the base request."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from models.pricing import PricingRequest
from models.what_if import Axis, Scenario, SweepRequest
from pricing_core.analyses.variants import Variants, with_linked
from pricing_core.common.errors import InputError


class Point(NamedTuple):
    name: str | None  # Of its scenario.
    values: tuple[float, ...]  # As the result lists them.
    variants: Variants
    settings: tuple[float, ...]  # The value at each of the paths of `variants`, linked ones too.
    pointers: tuple[str, ...]  # Of the request's field behind each of those.
    is_corner: bool = False  # Whether it is at an end of every axis.

    def describe(self) -> str:
        return f"scenario {self.name!r}" if self.name else self.variants.describe(self.settings)

    def blame(self, error: InputError) -> InputError:
        """An error in this point's request, restated as one in the sweep's."""
        return self.variants.blame(error, self.describe(), self.pointers)


def list_points(request: SweepRequest) -> list[Point]:
    if request.axes:
        return list(_grid_points(request.base, request.axes))
    return list(_scenario_points(request.base, request.scenarios or []))


def _grid_points(base: PricingRequest, axes: list[Axis]) -> Iterator[Point]:
    paths: dict[str, str] = {}
    # By axis and value: what it adds to a point's `settings` and `pointers`, and if it is an end.
    settings, pointers, at_ends = [], [], []
    for number, axis in enumerate(axes):
        linked = axis.linked or []
        paths |= with_linked(f"/axes/{number}", axis.path, linked)
        places = range(len(axis.values))
        settings.append([(x, *(each.value_at(x) for each in linked)) for x in axis.values])
        pointers.append([(f"/axes/{number}/values/{k}",) * (1 + len(linked)) for k in places])
        at_ends.append([k in (0, places[-1]) for k in places])
    variants = Variants(base, paths)
    by_axis = [axis.values for axis in axes], settings, pointers, at_ends
    by_point = zip(*(product(*each) for each in by_axis), strict=True)
    for values, own_settings, own_pointers, ends in by_point:
        yield Point(None, values, variants, sum(own_settings, ()), sum(own_pointers, ()), all(ends))


def _scenario_points(base: PricingRequest, scenarios: list[Scenario]) -> Iterator[Point]:
    for number, scenario in enumerate(scenarios):
        places = {f"/scenarios/{number}/set/{k}": each for k, each in enumerate(scenario.set)}
        variants = Variants(base, {f"{at}/path": each.path for at, each in places.items()})
        values = tuple(each.value for each in scenario.set)
        yield Point(scenario.name, values, variants, values, tuple(f"{at}/value" for at in places))
