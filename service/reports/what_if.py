"""The reports on a sweep and on a solution."""

import textwrap
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from models.what_if import (
    Axis,
    FailedPoint,
    LinkedPath,
    SolutionRequest,
    SolutionResult,
    SweepPoint,
    SweepRequest,
    SweepResult,
)
from pricing_core.analyses.solutions import solved_request
from pricing_core.calibration.sample import even_indices
from pricing_core.common.confidence import Z_95
from pricing_core.common.resources import Resources
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.assurance import fits_section, is_loaded, price_range
from service.reports.bond_words import bond_summary
from service.reports.charts import BLUE, MOST_POINTS, banded_line, chart, label_axis, spans_decades
from service.reports.formats import (
    MISSING,
    label,
    number,
    path_label,
    percent,
    short,
    value_and_error,
    with_error,
)
from service.reports.model_words import engine_facts
from service.reports.page import (
    MOST_ROWS,
    Chart,
    Headline,
    Page,
    Section,
    build_table,
    estimate_headline,
)
from service.reports.pricing import hazard_sections, input_facts, price_headline, result_sections

_NO_LOAD = "The prices carry no load for risk."
# A solution for one of these fields is shown as a percentage.
_PERCENT_PATHS = ("coupon.spread", "coupon.rate", "rates.rate", "coupon_rate")
_MOST_LINES = 6
_MOST_SCENARIOS = 20
_MOST_PANELS = 4
_MOST_TICKS = 16
_MOST_PRINTED_CELLS = 120


def sweep_page(request: SweepRequest, result: SweepResult) -> Page:
    """How the price and the expected loss vary over a sweep's grid, or among its scenarios."""
    points = result.points
    failed = result.failed_points or []
    axes = request.axes or []
    places: dict[str, Callable[[SweepPoint | FailedPoint], str]] = {
        path_label(axis.path): partial(_coordinate, index) for index, axis in enumerate(axes)
    } or {"Scenario": lambda point: point.name or ""}
    failures = build_table(
        "", failed, {**places, "Reason": lambda point: point.detail}, text_columns=True
    )
    varied = [
        (
            path_label(axis.path),
            f"{axis.path}: {several(axis.values, given, '; ')}{_links(axis.linked)}",
        )
        for axis in axes
    ]
    varied += [
        (each.name, several(each.set, lambda x: f"{x.path} = {given(x.value)}", "; ") or "The base")
        for each in (request.scenarios or [])[:MOST_ROWS]
    ]
    panels = ""
    if len(axes) == 3:
        panels = (
            f"Up to {_MOST_PANELS} values of the shortest axis are drawn, each to its own scale."
        )
    charts = []
    if points:
        charts = _sweep_charts(axes, points) if axes else [_scenario_chart(points)]
    basis = "The prices carry a load for risk." if is_loaded(request.base) else _NO_LOAD
    paths = [each.path for each in axes] + [
        x.path for each in request.scenarios or () for x in each.set
    ]
    if "distortion.kappa" in paths:
        basis = "A price carries a load for risk wherever its κ is not 0."
    return Page(
        "Price sweep",
        f"{count(len(points), 'variation')} on {bond_summary(request.base.bond)}. {basis}",
        _sweep_headlines(axes, result),
        [
            Section("What was varied", panels, varied, charts),
            Section(
                "The base case", "Each point replaces numbers here.", input_facts(request.base)
            ),
            fits_section(result.fits),
            Section("The points", tables=[build_table("", points, places | _figures(points))]),
            Section("The points that failed", tables=[failures]),
        ],
        engine_facts(result.engine),
    )


def _sweep_headlines(axes: list[Axis], result: SweepResult) -> list[Headline]:
    points = result.points
    if not points:
        return [Headline("Points priced", "0")]

    def extreme(name: str, point: SweepPoint) -> Headline:
        pairs = zip(axes, point.values, strict=False)
        where = "; ".join(
            f"{path_label(axis.path).lower()} {given(value)}" for axis, value in pairs
        )
        note = f"at {where}" if axes else f"in “{point.name}”"
        return replace(estimate_headline(name, point.price, point.std_error, 6), note=note)

    if result.engine.type == "exact":
        error = Headline("Largest error bound", number(max(p.error_bound or 0 for p in points), 2))
    else:
        error = Headline("Largest standard error", number(max(p.std_error for p in points), 2))
    return [
        extreme("Lowest price", min(points, key=lambda point: point.price)),
        extreme("Highest price", max(points, key=lambda point: point.price)),
        error,
    ]


def _figures(points: list[SweepPoint]) -> dict[str, Callable[[SweepPoint], str]]:
    """The columns of figures that these points have. Only the first market spread is shown."""
    columns: dict[str, Callable[[SweepPoint], str]] = {
        "Price": lambda point: with_error(point.price, point.std_error, 6),
        "Expected loss to maturity": lambda point: with_error(
            point.metrics.term.expected_loss, point.metrics.term.expected_loss_std_error, unit="%"
        ),
    }
    if any(point.uncertainty for point in points):
        columns["Price, given the data (90%)"] = lambda point: (
            price_range(point.uncertainty) if point.uncertainty else MISSING
        )
    if any(point.basis_risk for point in points):
        for name in ("shortfall", "overpayment"):
            columns[f"Annual {name}"] = partial(_mismatch, name)
    if first := next((point.market_spreads[0] for point in points if point.market_spreads), None):
        columns[f"{label(first.type)} spread"] = lambda point: percent(
            point.market_spreads[0].spread if point.market_spreads else None
        )
        columns["Price at that spread"] = lambda point: number(
            point.market_spreads[0].price if point.market_spreads else None, 5
        )
    return columns


def _mismatch(name: str, point: SweepPoint) -> str:
    return percent(getattr(point.basis_risk, name).annual_mean if point.basis_risk else None)


def _links(linked: list[LinkedPath] | None) -> str:
    """Sentences on the numbers that follow the one varied."""
    return "".join(
        f". With it, {each.path} is {given(each.factor)} × that + {given(each.offset)}"
        for each in linked or ()
    )


def _scenario_chart(points: list[SweepPoint]) -> Chart:
    shown = points[:_MOST_SCENARIOS]

    def draw(axes: Axes) -> None:
        prices = [point.price for point in shown]
        errors = [Z_95 * point.std_error for point in shown]
        axes.errorbar(prices, range(len(shown)), xerr=errors, fmt="o", color=BLUE, markersize=6)
        axes.set_yticks(range(len(shown)), [(point.name or "")[:40] for point in shown])
        axes.set_ylim(len(shown) - 0.5, -0.5)

    note = f"The first {len(shown)} are drawn." if len(shown) < len(points) else ""
    return chart("Price in each scenario", "Price", "", draw, note, True, len(shown) > 12)


def solution_page(request: SolutionRequest, result: SolutionResult, resources: Resources) -> Page:
    """The input that meets the target, and the pricing at that input."""
    target = request.target
    figure = target.field.removeprefix("metrics.").replace("_", " ").replace(".", " ")
    wanted = (given if target.field.endswith("price") else given_percent)(target.value)
    subject = path_label(request.path)
    unit = "%" if request.path.endswith(_PERCENT_PATHS) else ""
    value, error = value_and_error(result.value, result.std_error, 6, unit)
    found = Headline(subject, value, f"standard error {error}" if error else "")
    asked = [
        ("Solved for", request.path + _links(request.linked)),
        ("Searched", f"From {given(request.low)} to {given(request.high)}"),
        ("Target", f"The {figure} is {wanted}"),
    ]
    replaced = f"The figures further down have {found.value} for {request.path} instead."
    solved = solved_request(request, result.value) if result.pricing.catalogue else request.base
    return Page(
        "Solution for a target",
        f"{subject}: the value that makes the {figure} {wanted}, for "
        f"{bond_summary(request.base.bond)}.",
        [
            found,
            Headline("Target", wanted, figure),
            price_headline(request.base, result.pricing),
        ],
        [
            Section("What was asked", facts=asked),
            Section("The base case", replaced, input_facts(request.base)),
            *hazard_sections(solved, result.pricing, resources),
            *result_sections(result.pricing),
        ],
        engine_facts(result.pricing.engine),
    )


def _coordinate(index: int, point: SweepPoint | FailedPoint) -> str:
    return given(point.values[index])


def _sweep_charts(axes: list[Axis], points: list[SweepPoint]) -> list[Chart]:
    """Lines against the longest axis, or a heat map; a third axis gives a few panels."""
    # Each axis is sorted and loses its repeats. A point that failed leaves a gap.
    ordered = [Axis(path=axis.path, values=sorted(set(axis.values))) for axis in axes]
    grid = np.full([len(axis.values) for axis in ordered] + [4], np.nan)
    for point in points:
        term = point.metrics.term
        place = tuple(map(bisect_left, (axis.values for axis in ordered), point.values))
        grid[place] = point.price, point.std_error, term.expected_loss, term.expected_loss_std_error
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
            f"Price with {path_label(panels.path).lower()} at {given(panels.values[index])}",
            "Price",
            across,
            series,
            grid[:, :, index, :2],
        )
        for index in even_indices(len(panels.values), _MOST_PANELS)
        if not np.isnan(grid[:, :, index]).all()
    ]


def _sweep_chart(
    title: str, measure: str, across: Axis, series: Axis | None, grid: np.ndarray
) -> Chart:
    """A line for each value of `series`, or a heat map if there are many.

    `grid` has the shape (across, series, 2), and holds each estimate and its standard error.
    """
    if series and len(series.values) > _MOST_LINES:
        draw = partial(_draw_heat_map, measure, across, series, grid[..., 0].T)
        return chart(title, path_label(across.path), path_label(series.path), draw, wide=True)
    note = "Bands are 95% intervals." if (grid[..., 1] > 0).any() else ""
    draw = partial(_draw_lines, across, series, grid)
    return chart(title, path_label(across.path), measure, draw, note, wide=series is not None)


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
    title = textwrap.fill(path_label(series.path), 20)
    axes.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1))


def _format_price(price: float) -> str:
    return number(price) if 0.1 <= abs(price) < 1e6 else short(price)


def _draw_heat_map(
    measure: str, across: Axis, series: Axis, values: np.ndarray, axes: Axes
) -> None:
    least, most = np.nanmin(values), np.nanmax(values)
    image = axes.imshow(values, "viridis", origin="lower", aspect="auto", interpolation="none")
    for side, axis in ((axes.xaxis, across), (axes.yaxis, series)):
        shown = np.arange(0, len(axis.values), -(-len(axis.values) // _MOST_TICKS))
        side.set_ticks(shown, [short(axis.values[index]) for index in shown])
    axes.grid(False)
    label_axis(axes.figure.colorbar(image, ax=axes, pad=0.02).ax.yaxis, measure)
    if values.size <= _MOST_PRINTED_CELLS:
        for row, column in np.argwhere(~np.isnan(values)).tolist():
            value = values[row, column]
            colour = "black" if value - least > 0.6 * (most - least) else "white"
            text = percent(value) if measure.endswith("%") else _format_price(value)
            axes.text(column, row, text, color=colour, ha="center", va="center", size=7)
