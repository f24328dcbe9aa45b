"""The points that a sweep asks for, each as some numbers to put in the base request."""

from collections.abc import Iterator
from itertools import chain, product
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
    by_axis = []
    for number, axis in enumerate(axes):
        linked = axis.linked or []
        paths |= with_linked(f"/axes/{number}", axis.path, linked)
        by_axis.append(
            [
                (
                    value,
                    (value, *(each.value_at(value) for each in linked)),
                    (f"/axes/{number}/values/{index}",) * (1 + len(linked)),
                    index in (0, len(axis.values) - 1),
                )
                for index, value in enumerate(axis.values)
            ]
        )
    variants = Variants(base, paths)
    for combination in product(*by_axis):
        values, settings, pointers, at_ends = zip(*combination, strict=True)
        yield Point(
            None, values, variants, tuple(chain(*settings)), tuple(chain(*pointers)), all(at_ends)
        )


def _scenario_points(base: PricingRequest, scenarios: list[Scenario]) -> Iterator[Point]:
    for number, scenario in enumerate(scenarios):
        places = {f"/scenarios/{number}/set/{k}": each for k, each in enumerate(scenario.set)}
        variants = Variants(base, {f"{at}/path": each.path for at, each in places.items()})
        values = tuple(each.value for each in scenario.set)
        yield Point(scenario.name, values, variants, values, tuple(f"{at}/value" for at in places))
