"""The report on a loss model's exceedance curves."""

from functools import partial

from matplotlib.axes import Axes

from models.exceedance import ExceedancePoint, ExceedanceRequest, ExceedanceResult
from pricing_core.calibration.sample import even_indices
from pricing_core.common.wording import given
from service.reports.charts import BLUE, MOST_POINTS, ORANGE, banded_line, chart, spans_decades
from service.reports.formats import percent, with_error
from service.reports.model_words import risk_facts
from service.reports.page import Headline, Page, Section, Table, build_table, estimate_headline

# Solvency rules ask for the loss at this return period.
_HEADLINE_PERIOD = 200


def exceedance_page(request: ExceedanceRequest, result: ExceedanceResult) -> Page:
    """The occurrence and aggregate losses by return period, as a chart and as tables."""
    headlines = [
        estimate_headline(name, value, error) if value is not None else Headline(name, "infinite")
        for name, value, error in (
            ("Average annual loss", result.annual_mean, result.annual_mean_std_error),
            ("Standard deviation", result.standard_deviation, None),
        )
    ]
    for name, curve in (("event", result.occurrence), ("total", result.aggregate)):
        if curve:
            point = min(curve, key=lambda point: abs(point.return_period - _HEADLINE_PERIOD))
            title = f"{given(point.return_period)}-year {name}"
            headlines.append(estimate_headline(title, point.loss, point.loss_std_error))
    engine = f"Monte Carlo with {result.years:,} years and seed {request.seed}"
    if result.method == "exact":
        engine = f"Exact, over the table's {result.years:,} years"
    note = "Bands are 95% intervals." if result.method == "monte_carlo" else ""
    curves = chart(
        "Loss by return period", "Years", "Loss", partial(_draw_curves, result), note, wide=True
    )
    return Page(
        "Exceedance curves",
        "How large a year's losses are at each return period, in the risk model's unit.",
        headlines,
        [
            Section("The model", facts=risk_facts(request.risk)),
            Section(
                "The curves",
                charts=[curves],
                tables=[
                    _table("The year's largest event (OEP)", result.occurrence),
                    _table("The year's total (AEP)", result.aggregate),
                ],
            ),
        ],
        [("Engine", engine)],
    )


def _draw_curves(result: ExceedanceResult, axes: Axes) -> None:
    for name, curve, colour in (
        ("The year's total (AEP)", result.aggregate, BLUE),
        ("Its largest event (OEP)", result.occurrence, ORANGE),
    ):
        if curve:
            shown = [curve[index] for index in even_indices(len(curve), MOST_POINTS)]
            periods = [p.return_period for p in shown]
            losses = [p.loss for p in shown]
            banded_line(axes, periods, losses, [p.loss_std_error for p in shown], colour, name)
            axes.set_xscale("log")
            if curve is result.aggregate and spans_decades(losses):
                axes.set_yscale("log")


def _table(title: str, curve: list[ExceedancePoint]) -> Table:
    return build_table(
        title,
        curve,
        {
            "Return period, years": lambda point: given(point.return_period),
            "Yearly chance": lambda point: percent(point.probability),
            "Loss": lambda point: with_error(point.loss, point.loss_std_error),
            "Mean of the years at least as bad": lambda point: (
                "infinite"
                if point.tail_value is None
                else with_error(point.tail_value, point.tail_value_std_error)
            ),
        },
    )
