"""The report on a pool."""

import numpy as np
from matplotlib.axes import Axes

from models.pool import PoolMember, PoolRequest, PoolResult
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.charts import BLUE, ORANGE, chart
from service.reports.formats import aligned, number, percent, short
from service.reports.page import Chart, Headline, Page, Section, table_of

# Outcomes this unlikely are left off the charts, where they would squeeze the rest into a corner.
_REMOTE = 1e-6
_MOST_STEMS = 150


def pool_page(request: PoolRequest, result: PoolResult) -> Page:
    amount = aligned(max(member.principal for member in request.members), 4)
    members = table_of(
        "",
        list(enumerate(zip(request.members, result.members, strict=True), start=1)),
        {
            "Member": lambda row: row[1][0].name or str(row[0]),
            "Principal": lambda row: given(row[1][0].principal),
            "Interest": lambda row: given_percent(row[1][0].rate),
            "Trigger probability": lambda row: given_percent(row[1][0].trigger_probability),
            "If triggered": lambda row: _belief(row[1][0]),
            "Mean return": lambda row: amount(row[1][1].mean),
            "Standard deviation": lambda row: amount(row[1][1].std),
        },
    )
    step = max(risk.grid_step for risk in result.tail_risk)
    tail = table_of(
        "Loss in a bad year",
        result.tail_risk,
        {
            "Confidence": lambda risk: given_percent(risk.confidence),
            "Value at risk": lambda risk: amount(risk.value_at_risk),
            "Of principal": lambda risk: percent(risk.value_at_risk / result.principal),
            "Conditional value at risk": lambda risk: amount(risk.conditional_value_at_risk),
            "Of principal ": lambda risk: percent(
                risk.conditional_value_at_risk / result.principal
            ),
        },
        "A negative loss is a gain. "
        + (f"Computed on a grid with steps of at most {number(step, 2)}." if step else "Exact."),
    )
    repaid = "Returns are net of principal." if request.convention == "net" else ""
    return Page(
        "Pool of parametric bonds",
        f"A year's return on {count(len(request.members), 'bond')} with independent triggers and a "
        f"principal of {short(result.principal)} in all. {repaid}",
        [
            *(
                Headline(name, short(value), f"{percent(value / result.principal)} of principal")
                for name, value in (
                    ("Mean return", result.mean),
                    ("Standard deviation", result.std),
                )
            ),
            Headline(
                "Gain from diversification",
                percent(result.diversification_gain),
                f"from a deviation of {short(result.undiversified_std)}",
            ),
            Headline("Any bond is triggered", percent(result.trigger_probability), "in a year"),
        ],
        [
            Section("The return", charts=_charts(result), tables=[tail]),
            Section("The members", tables=[members]),
        ],
        [("Engine", "Convolution, with no simulation"), ("Engine version", result.engine_version)],
    )


def _belief(member: PoolMember) -> str:
    if member.trigger_timing is None:
        return f"keeps {given_percent(member.interest_kept or 0)} of interest"
    return "timing " + several(member.trigger_timing, lambda p: f"{p:.0%}", " / ", most=4)


def _charts(result: PoolResult) -> list[Chart]:
    points = [
        point
        for point in result.distribution
        if point.cumulative >= _REMOTE and point.cumulative - point.probability <= 1 - _REMOTE
    ]
    values, probabilities, cumulative, saddlepoint = np.array(
        [(p.value, p.probability, p.cumulative, p.saddlepoint_cumulative) for p in points], float
    ).T

    def distribution(axes: Axes) -> None:
        if len(values) <= _MOST_STEMS and result.distribution_type == "exact":
            axes.vlines(values, 0, probabilities, color=BLUE)
            axes.plot(values, probabilities, "o", color=BLUE)
        else:
            edges = np.linspace(values[0], values[-1], 51)
            bars = np.bincount(np.searchsorted(edges[1:-1], values), probabilities, 50)
            axes.stairs(bars, edges, fill=True, color=BLUE)
        axes.axvline(result.mean, color="black", linestyle="--", linewidth=1, label="Mean")
        # Where one outcome is most of the probability, the others would not show at all.
        if probabilities.max() > 0.5:
            axes.set(yscale="log", ylim=(_REMOTE / 3, 1.5))
        else:
            axes.set_ylim(bottom=0)

    def tail(axes: Axes) -> None:
        axes.step(values, cumulative, where="post", color=BLUE, label="Convolution")
        marker = "o" if len(values) <= 30 else ""
        axes.plot(values, saddlepoint, "--", color=ORANGE, marker=marker, label="Saddlepoint")
        axes.set(yscale="log", ylim=(max(cumulative[0], _REMOTE) / 3, 1.5))

    return [
        chart(
            "Distribution of the return",
            "Return",
            "Probability %",
            distribution,
            "Tails rarer than one in a million are not drawn.",
        ),
        chart(
            "The chance of a bad year",
            "Return",
            "Probability of this or worse %",
            tail,
            "The saddlepoint is poor where few bonds trigger.",
        ),
    ]
