"""Charts as inline SVG, in one style."""

import io
import re
import threading
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pricing_core.common.confidence import Z_95
from service.reports.formats import short
from service.reports.page import Chart

BLUE = "#1f5a96"
ORANGE = "#d9731a"
GREY = "#6b7480"
PALE = "#a9c4e0"
# A line is thinned to this many points, so that its chart stays small.
MOST_POINTS = 400

_STYLE = {
    # Text stays text: it can be searched, and a dollar sign starts no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "catbond",
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ed",
    "lines.linewidth": 1.6,
    "lines.markersize": 3.5,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "xtick.color": "#414954",
    "ytick.color": "#414954",
}
# Matplotlib keeps its settings and fonts in globals.
_DRAWING = threading.Lock()


def chart(
    title: str,
    x_label: str,
    y_label: str,
    draw: Callable[[Axes], object],
    note: str = "",
    wide: bool = False,
    tall: bool = False,
) -> Chart:
    """Make a chart by calling `draw` on fresh axes.

    Anything drawn with a label gets a legend. An axis whose label ends in % shows fractions as
    percentages. A `tall` chart has room for about twenty labelled bars.
    """
    with _DRAWING, style.context(["default", _STYLE]), np.errstate(all="ignore"):
        width, height = (8, 3.4) if wide else (4, 2.7)
        figure = Figure(figsize=(width, 4.2 if tall else height), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        label_axis(axes.xaxis, x_label)
        label_axis(axes.yaxis, y_label)
        if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
            axes.legend()
        output = io.StringIO()
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(output, format="svg", metadata=metadata)
    return Chart(title, _inline(output.getvalue()), note, wide)


def label_axis(axis: Axis, text: str) -> None:
    """Title an axis and format its ticks, unless they have been given as text."""
    suffix = "%" if text.endswith("%") else ""
    scale = 100 if suffix else 1
    axis.set_label_text(text.removesuffix("%").rstrip())
    if isinstance(axis.get_major_locator(), ticker.FixedLocator):
        return
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() != "log" or high < 5 * low:
        if axis.isDefault_majloc or axis.get_scale() == "log":
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    else:
        subs = (1, 2, 5) if high < 200 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=6))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: short(value * scale, 7) + suffix)


def whole_ticks(axes: Axes, values: Sequence[int]) -> None:
    """Tick the x axis at whole numbers with no thousands separators, as for years."""
    ticks = ticker.MaxNLocator(6, integer=True).tick_values(min(values), max(values) + 0.5)
    ticks = [tick for tick in ticks if min(values) <= tick <= max(values) and tick % 1 == 0]
    axes.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks])


def banded_line(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    errors: ArrayLike,
    colour: str | tuple[float, ...] = BLUE,
    name: str = "",
) -> None:
    """Draw a line within its 95% interval. A standard error of None leaves a gap in the band."""
    x = np.asarray(x)
    y = np.asarray(y)
    margin = Z_95 * np.asarray(errors, dtype=float)
    axes.fill_between(x, y - margin, y + margin, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, y, color=colour, marker="o" if len(x) <= 30 else "", label=name)


def against_diagonal(axes: Axes, x: Sequence[float], y: Sequence[float]) -> None:
    """Plot points with the dashed line y = x, on which they lie if x and y agree."""
    axes.plot([min(x), max(x)], [min(x), max(x)], "--", color=GREY, linewidth=1)
    axes.plot(x, y, "o", color=BLUE, markersize=2.8)


def mark_mean(axes: Axes, mean: float) -> None:
    axes.axvline(mean, color="black", linestyle="--", linewidth=1, label="Mean")


def spans_decades(values: Sequence[float]) -> bool:
    """Whether a logarithmic axis shows these better."""
    return 1e-100 < 50 * min(values) < max(values) < 1e100


def _inline(svg: str) -> str:
    """Trim an SVG file for use inside a page: no prologue, no group ids and no font families."""
    view_box = re.search(r'viewBox="[^"]*"', svg)
    assert view_box is not None
    body = svg[svg.index(">", view_box.end()) + 1 :]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r'(<text style="[^"]*?)font-family:[^;"]*;?', r"\1", body)
    return f"<svg {view_box[0]}>" + re.sub(r"\s*\n\s*", " ", body)
