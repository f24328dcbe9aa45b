"""The data behind a fit: descriptive statistics, histograms and scatter plots."""

from itertools import combinations

from matplotlib.axes import Axes

from models.diagnostics import DataSummary, Diagnostics
from service.reports.charts import BLUE, PALE, chart, spans_decades
from service.reports.fit_evidence import tests_table
from service.reports.formats import number, sentence_case
from service.reports.page import Chart, Section, build_table

_MOST_CHARTS = 3


def data_section(diagnostics: Diagnostics) -> Section:
    series = diagnostics.data
    statistics = build_table(
        "",
        series,
        {
            "Series": lambda each: each.name,
            "Size": lambda each: f"{each.size:,}",
            "Least": lambda each: number(each.minimum),
            "Median": lambda each: number(each.median),
            "Mean": lambda each: number(each.mean),
            "Greatest": lambda each: number(each.maximum),
            "Standard deviation": lambda each: number(each.standard_deviation),
            "Skewness": lambda each: number(each.skewness, 3),
            "Kurtosis": lambda each: number(each.kurtosis, 3),
        },
    )
    tests = [(sentence_case(each.name), test) for each in series for test in each.tests]
    charts = [_histogram(each) for each in series[:_MOST_CHARTS] if each.minimum < each.maximum]
    pairs = list(combinations(range(len(series)), 2))[:_MOST_CHARTS]
    charts += [_scatter(diagnostics, *pair) for pair in pairs]
    tables = [statistics, tests_table("Tests of independence", tests)]
    return Section("The data", charts=charts, tables=tables)


def _histogram(series: DataSummary) -> Chart:
    bars = series.histogram
    edges = [bars[0].low, *(bar.high for bar in bars)]

    def draw(axes: Axes) -> None:
        axes.stairs([bar.count for bar in bars], edges, fill=True, color=PALE)
        has_equal_ratios = edges[-1] - edges[-2] > 1.01 * (edges[1] - edges[0])
        if has_equal_ratios and edges[0] > 0:
            axes.set_xscale("log")

    return chart(f"Histogram of {series.name}", series.name[:40], "Events", draw)


def _scatter(diagnostics: Diagnostics, first: int, second: int) -> Chart:
    x, y = ([point.values[place] for point in diagnostics.scatter] for place in (first, second))
    across, up = (diagnostics.data[place].name for place in (first, second))

    def draw(axes: Axes) -> None:
        axes.plot(x, y, ".", color=BLUE, markersize=2.5)
        axes.set_xscale("log" if spans_decades(x) else "linear")
        axes.set_yscale("log" if spans_decades(y) else "linear")

    return chart(f"{sentence_case(up)} against {across}", across[:40], up[:40], draw)
