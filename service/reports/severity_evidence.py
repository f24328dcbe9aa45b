"""The evidence for one fitted law of event size."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from models.tail_diagnostics import SeverityDiagnostics
from pricing_core.common.wording import given, given_percent
from service.reports.charts import (
    GREY,
    ORANGE,
    against_diagonal,
    banded_line,
    chart,
    spans_decades,
)
from service.reports.formats import number, percent, with_error
from service.reports.model_words import phrase
from service.reports.page import Chart, Section, build_table


def severity_section(title: str, evidence: SeverityDiagnostics, in_full: bool) -> Section:
    """The section on one fitted severity. Unless `in_full`, just its QQ and return-level plots."""
    above = "" if evidence.threshold is None else f", those above {given(evidence.threshold)}"
    facts = [("Values used", f"{evidence.values_used:,} of {evidence.values:,}{above}")]
    charts = [*_fit_charts(evidence)]
    if not in_full:
        return Section(title, facts=facts, charts=charts)
    if evidence.suggested_threshold is not None:
        facts.append(("The tail may start at", number(evidence.suggested_threshold)))
    if law := evidence.ground_up:
        share = percent(law.probability_above_threshold)
        facts.append(
            ("Before truncation", f"{phrase(law.severity)}, with {share} above the threshold")
        )
    tables = [
        build_table(
            "Return levels",
            evidence.return_levels,
            {
                f"Period, in {evidence.return_period_unit}": lambda row: given(row.period),
                "Fitted": lambda row: with_error(row.level, row.std_error),
                "Observed": lambda row: number(row.observed),
            },
        ),
        build_table(
            "Tail risk of one value",
            evidence.tail_risk,
            {
                "Confidence": lambda row: given_percent(row.confidence_level),
                "Value at risk": lambda row: with_error(
                    row.value_at_risk, row.value_at_risk_std_error
                ),
                "Conditional value at risk": lambda row: (
                    "infinite"
                    if row.conditional_value_at_risk is None
                    else with_error(
                        row.conditional_value_at_risk, row.conditional_value_at_risk_std_error
                    )
                ),
            },
        ),
        build_table(
            "Suggested layers",
            evidence.layers,
            {
                "Attachment": lambda row: number(row.attachment),
                "Exhaustion": lambda row: number(row.exhaustion),
                "Probability of attaching": lambda row: percent(row.attachment_probability),
            },
        ),
    ]
    return Section(
        title, "", facts, [*charts, *_pp_plot(evidence), *_threshold_charts(evidence)], tables
    )


def _fit_charts(evidence: SeverityDiagnostics) -> Iterator[Chart]:
    """The QQ plot and the return-level plot, where the evidence has them."""

    def qq(axes: Axes) -> None:
        fitted = [point.fitted for point in evidence.quantiles]
        observed = [point.observed for point in evidence.quantiles]
        against_diagonal(axes, fitted, observed)
        if spans_decades(fitted + observed):
            axes.set(xscale="log", yscale="log")

    def return_levels(axes: Axes) -> None:
        rows = sorted(evidence.return_levels, key=lambda row: row.period)
        periods = [row.period for row in rows]
        levels = [row.level for row in rows]
        banded_line(axes, periods, levels, [row.std_error or 0 for row in rows], name="Fitted")
        if seen := [(row.period, row.observed) for row in rows if row.observed is not None]:
            axes.plot(*zip(*seen, strict=True), "D", color=ORANGE, label="Observed")
        axes.set_xscale("log")
        if spans_decades(levels):
            axes.set_yscale("log")
        elif axes.get_ylim()[0] < 0 < min(levels):
            axes.set_ylim(bottom=0)

    if evidence.quantiles:
        yield chart(
            "QQ plot", "Fitted quantile", "Observed", qq, "A good fit follows the dashed line."
        )
    if evidence.return_levels:
        period = f"Return period, in {evidence.return_period_unit}"
        yield chart("Return levels", period, "Level", return_levels, "The band is a 95% interval.")


def _pp_plot(evidence: SeverityDiagnostics) -> Iterator[Chart]:
    """The PP plot, which shows the fit of the body as the QQ plot shows that of the tail."""
    points = [point for point in evidence.quantiles if point.fitted_probability is not None]

    def draw(axes: Axes) -> None:
        fitted = [point.fitted_probability or 0.0 for point in points]
        against_diagonal(axes, fitted, [point.probability for point in points])

    if points:
        yield chart("PP plot", "Fitted probability %", "Observed %", draw)


def _threshold_charts(evidence: SeverityDiagnostics) -> Iterator[Chart]:
    """The charts that help to choose the threshold of a generalised Pareto tail."""

    def by_threshold(
        title: str, name: str, points: list[tuple[float, float, float]], note: str
    ) -> Chart:
        def draw(axes: Axes) -> None:
            thresholds, values, errors = zip(*points, strict=True)
            banded_line(axes, thresholds, values, errors)
            if evidence.threshold is not None and evidence.threshold >= min(thresholds):
                axes.axvline(evidence.threshold, color=GREY, linestyle="--", label="Threshold used")

        return chart(title, "Threshold", name, draw, note)

    where = "wherever a generalised Pareto law holds."
    if evidence.mean_excess:
        points = [(p.threshold, p.mean_excess, p.std_error) for p in evidence.mean_excess]
        yield by_threshold("Mean excess", "Mean excess", points, f"Straight {where}")
    if evidence.stability:
        points = [(p.threshold, p.shape, p.shape_std_error) for p in evidence.stability]
        yield by_threshold("Stability of the shape", "Shape", points, f"Level {where}")
        points = [
            (p.threshold, p.modified_scale, p.modified_scale_std_error) for p in evidence.stability
        ]
        yield by_threshold("Stability of the scale", "Modified scale", points, f"Level {where}")
