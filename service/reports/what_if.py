"""The reports on a sweep and on a solution."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from models.what_if import (
    Axis,
    SolutionRequest,
    SolutionResult,
    SweepPoint,
    SweepRequest,
    SweepResult,
)
from pricing_core.calibration.sample import even_indices
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.bond_words import bond_summary
from service.reports.charts import MOST_POINTS, banded_line, chart, label_axis, spans_decades
from service.reports.formats import number, percent, short, with_error
from service.reports.model_words import engine_facts
from service.reports.page import Chart, Headline, Page, Section, build_table, estimate_headline
from service.reports.pricing import input_facts, price_headline, result_sections

_MOST_LINES = 6
_MOST_PANELS = 4
_MOST_TICKS = 16
_MOST_PRINTED_CELLS = 120


def sweep_page(request: SweepRequest, result: SweepResult) -> Page:
    """How the price and the expected loss vary over a sweep's grid."""
    points = result.points

    def extreme(name: str, point: SweepPoint) -> Headline:
        pairs = zip(request.axes, point.values, strict=True)
        where = "; ".join(f"{axis.path.rpartition('.')[2]} {given(value)}" for axis, value in pairs)
        return replace(estimate_headline(name, point.price, point.std_error, 6), note=f"at {where}")

    if result.engine.type == "exact":
        error = Headline("Largest error bound", number(max(p.error_bound or 0 for p in points), 2))
    else:
        error = Headline("Largest standard error", number(max(p.std_error for p in points), 2))
    columns: dict[str, Callable[[SweepPoint], str]] = {
        axis.path: partial(_coordinate, index) for index, axis in enumerate(request.axes)
    }
    columns["Price"] = lambda point: with_error(point.price, point.std_error, 6)
    columns["Expected loss to maturity"] = lambda point: with_error(
        point.metrics.term.expected_loss, point.metrics.term.expected_loss_std_error, unit="%"
    )
    varied = [
        (f"Axis {place}", f"{axis.path}: {several(axis.values, given, '; ')}")
        for place, axis in enumerate(request.axes, start=1)
    ]
    panels = ""
    if len(request.axes) == 3:
        panels = (
            f"Up to {_MOST_PANELS} values of the shortest axis are drawn, each to its own scale."
        )
    return Page(
        "Price sweep",
        f"{count(len(points), 'variation')} on {bond_summary(request.base.bond)}.",
        [
            extreme("Lowest price", min(points, key=lambda point: point.price)),
            extreme("Highest price", max(points, key=lambda point: point.price)),
            error,
        ],
        [
            Section("What was varied", panels, varied, _sweep_charts(request.axes, points)),
            Section("The base case", "Each axis replaces one number.", input_facts(request.base)),
            Section("The points", tables=[build_table("", points, columns)]),
        ],
        engine_facts(result.engine),
    )


def solution_page(request: SolutionRequest, result: SolutionResult) -> Page:
    """The input that meets the target, and the pricing at that input."""
    target = request.target
    figure = target.field.removeprefix("metrics.").replace("_", " ").replace(".", " ")
    wanted = (given if target.field.endswith("price") else given_percent)(target.value)
    found = estimate_headline("Value found", result.value, result.std_error, 6)
    asked = [
        ("Solved for", request.path),
        ("Searched", f"From {given(request.low)} to {given(request.high)}"),
        ("Target", f"The {figure} is {wanted}"),
    ]
    replaced = f"The figures further down have {found.value} for {request.path} instead."
    return Page(
        "Solution for a target",
        f"The value of {request.path} that makes the {figure} {wanted}, for "
        f"{bond_summary(request.base.bond)}.",
        [
            found,
            Headline("Target", wanted, figure),
            price_headline(result.pricing),
        ],
        [
            Section("What was asked", facts=asked),
            Section("The base case", replaced, input_facts(request.base)),
            *result_sections(result.pricing),
        ],
        engine_facts(result.pricing.engine),
    )


def _coordinate(index: int, point: SweepPoint) -> str:
    return given(point.values[index])


def _sweep_charts(axes: list[Axis], points: list[SweepPoint]) -> list[Chart]:
    """Lines against the longest axis, or a heat map; a third axis gives a few panels."""
    figures = [
        (p.price, p.std_error, p.metrics.term.expected_loss, p.metrics.term.expected_loss_std_error)
        for p in points
    ]
    grid = np.array(figures).reshape([len(axis.values) for axis in axes] + [4])
    # Sort each axis and drop its repeats, then put the longest axis first.
    ordered = []
    for index, axis in enumerate(axes):
        values, first = np.unique(axis.values, return_index=True)
        grid = grid.take(first, axis=index)
        ordered.append(Axis(path=axis.path, values=values.tolist()))
    order = sorted(range(len(axes)), key=lambda index: -len(ordered[index].values))
    across, *others = (ordered[index] for index in order)
    grid = grid.transpose(*order, -1).reshape(len(across.values), -1, 4)
    series = others[0] if others else None
    if len(others) < 2:
        return [
            _sweep_chart("Price", "Price", across, series, grid[..., :2]),
            _sweep_chart(
                "Expected loss to maturity", "Expected loss %", across, series, grid[..., 2:]
            ),
        ]
    panels = others[1]
    grid = grid.reshape(len(across.values), -1, len(panels.values), 4)
    return [
        _sweep_chart(
            f"Price with {panels.path} at {given(panels.values[index])}",
            "Price",
            across,
            series,
            grid[:, :, index, :2],
        )
        for index in even_indices(len(panels.values), _MOST_PANELS)
    ]


def _sweep_chart(
    title: str, measure: str, across: Axis, series: Axis | None, grid: np.ndarray
) -> Chart:
    """A line for each value of `series`, or a heat map if there are many.

    `grid` has the shape (across, series, 2), and holds each estimate and its standard error.
    """
    if series and len(series.values) > _MOST_LINES:
        draw = partial(_draw_heat_map, measure, across, series, grid[..., 0].T)
        return chart(title, across.path, series.path, draw, wide=True)
    note = "Bands are 95% intervals." if grid[..., 1].any() else ""
    draw = partial(_draw_lines, across, series, grid)
    return chart(title, across.path, measure, draw, note, wide=series is not None)


def _draw_lines(across: Axis, series: Axis | None, grid: np.ndarray, axes: Axes) -> None:
    shown = even_indices(len(across.values), MOST_POINTS)
    x = np.array(across.values)[shown]
    steps = np.diff(x)
    if spans_decades(across.values) and steps.max() > 10 * steps.min():
        axes.set_xscale("log")
    if series is None:
        banded_line(axes, x, grid[shown, 0, 0], grid[shown, 0, 1])
        return
    for index, value in enumerate(series.values):
        colour = colormaps["viridis"](0.85 * index / max(len(series.values) - 1, 1))
        banded_line(axes, x, grid[shown, index, 0], grid[shown, index, 1], colour, given(value))
    title = series.path.replace(".", ".\n", 2) if len(series.path) > 24 else series.path
    axes.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1))


def _format_price(price: float) -> str:
    return number(price) if 0.1 <= abs(price) < 1e6 else short(price)


def _draw_heat_map(
    measure: str, across: Axis, series: Axis, values: np.ndarray, axes: Axes
) -> None:
    image = axes.imshow(values, "viridis", origin="lower", aspect="auto", interpolation="none")
    for side, axis in ((axes.xaxis, across), (axes.yaxis, series)):
        shown = np.arange(0, len(axis.values), -(-len(axis.values) // _MOST_TICKS))
        side.set_ticks(shown, [short(axis.values[index]) for index in shown])
    axes.grid(False)
    label_axis(axes.figure.colorbar(image, ax=axes, pad=0.02).ax.yaxis, measure)
    if values.size <= _MOST_PRINTED_CELLS:
        for (row, column), value in np.ndenumerate(values):
            colour = "black" if value - values.min() > 0.6 * np.ptp(values) else "white"
            text = percent(value) if measure.endswith("%") else _format_price(value)
            axes.text(column, row, text, color=colour, ha="center", va="center", size=7)
