"""The report on a pool."""

import numpy as np
from matplotlib.axes import Axes

from models.pool import PoolMember, PoolRequest, PoolResult
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.charts import BLUE, ORANGE, chart, mark_mean
from service.reports.formats import column_format, number, percent, short
from service.reports.page import Chart, Headline, Page, Section, build_table

# Outcomes this unlikely are left off the charts, where they would squeeze the rest into a corner.
_REMOTE = 1e-6
_MOST_STEMS = 150


def pool_page(request: PoolRequest, result: PoolResult) -> Page:
    """The distribution of a pool's return, its tail risk and its members."""
    members = request.members
    returns = result.members
    amount = column_format(max(member.principal for member in members), 4)
    member_table = build_table(
        "",
        range(len(members)),
        {
            "Member": lambda index: members[index].name or str(index + 1),
            "Principal": lambda index: given(members[index].principal),
            "Interest": lambda index: given_percent(members[index].rate),
            "Trigger probability": lambda index: given_percent(members[index].trigger_probability),
            "If triggered": lambda index: _if_triggered(members[index]),
            "Mean return": lambda index: amount(returns[index].mean),
            "Standard deviation": lambda index: amount(returns[index].std),
        },
    )

    def share(value: float) -> str:
        return percent(value / result.principal)

    step = max(risk.grid_step for risk in result.tail_risk)
    tail = build_table(
        "Loss in a bad year",
        result.tail_risk,
        {
            "Confidence": lambda risk: given_percent(risk.confidence),
            "Value at risk": lambda risk: amount(risk.value_at_risk),
            "Of principal": lambda risk: share(risk.value_at_risk),
            "Conditional value at risk": lambda risk: amount(risk.conditional_value_at_risk),
            # The trailing space keeps this key apart from the one above.
            "Of principal ": lambda risk: share(risk.conditional_value_at_risk),
        },
        "A negative loss is a gain. "
        + (f"Computed on a grid with steps of at most {number(step, 2)}." if step else "Exact."),
    )
    repaid = "Returns are net of principal." if request.convention == "net" else ""
    return Page(
        "Pool of parametric bonds",
        f"A year's return on {count(len(members), 'bond')} with independent triggers and a "
        f"principal of {short(result.principal)} in all. {repaid} If one event could trigger "
        "several, the tail is far worse than this: measure such bonds as a portfolio.",
        [
            Headline("Mean return", short(result.mean), f"{share(result.mean)} of principal"),
            Headline("Standard deviation", short(result.std), f"{share(result.std)} of principal"),
            Headline(
                "Gain from diversification",
                percent(result.diversification_gain),
                f"from a deviation of {short(result.undiversified_std)}",
            ),
            Headline("Any bond is triggered", percent(result.trigger_probability), "in a year"),
        ],
        [
            Section("The return", charts=_charts(result), tables=[tail]),
            Section("The members", tables=[member_table]),
        ],
        [("Engine", "Convolution, with no simulation"), ("Engine version", result.engine_version)],
    )


def _if_triggered(member: PoolMember) -> str:
    """What the investor assumes that a member pays if it is triggered."""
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
        mark_mean(axes, result.mean)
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
