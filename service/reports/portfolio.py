"""The report on a portfolio."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from models.portfolio import (
    CatalogueYear,
    HoldingRisk,
    Optimisation,
    Optimum,
    PortfolioRequest,
    PortfolioResult,
    WorstYear,
)
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.charts import BLUE, ORANGE, PALE, banded_line, chart
from service.reports.formats import column_format, one_in, percent, short, with_error
from service.reports.model_words import risk_sentences
from service.reports.page import (
    Chart,
    Fact,
    Headline,
    Page,
    Section,
    Table,
    build_table,
    estimate_headline,
)

_MOST_BARS = 20
_MOST_RISKS = 12
_LONGEST_NAME = 24


def portfolio_page(request: PortfolioRequest, result: PortfolioResult) -> Page:
    """A portfolio's loss, each holding's part in it, its worst years and its best allocation."""
    total = sum(holding.amount for holding in request.holdings)
    tail = result.tail[0]
    level = given_percent(tail.level)
    chance = result.loss_probability
    engine = f"Exact, over the catalogue's {count(result.years, 'year')}"
    if result.method == "monte_carlo":
        seed = getattr(request.engine, "seed", 0)
        engine = f"Monte Carlo with {count(result.years, 'year')} and seed {seed}"
    sections = [
        Section("The year's loss", charts=_loss_charts(result), tables=_loss_tables(result, total)),
        _holdings_section(request, result),
    ]
    if request.optimise and result.optimum:
        sections.append(_optimum_section(request, request.optimise, result, result.optimum))
    sections.append(Section("The worst years", tables=[_worst_years_table(result)]))
    sections.append(Section("The risks", facts=_risk_facts(request)))
    unit = f" {request.currencies[0]}" if len(request.currencies) == 1 else ""
    return Page(
        "Portfolio",
        f"The loss on {count(len(request.holdings), 'holding')}, of {short(total)}{unit} in all, "
        f"over the year from {request.date or '1 January'}.",
        [
            estimate_headline(
                "Expected loss", result.expected_loss, result.expected_loss_std_error
            ),
            Headline("Chance of any loss", percent(chance), one_in(chance)),
            estimate_headline(
                f"{level} value at risk", tail.value_at_risk, tail.value_at_risk_std_error
            ),
            estimate_headline(f"{level} tail value", tail.tail_value, tail.tail_value_std_error),
        ],
        sections,
        [("Engine", engine), ("Engine version", result.engine_version)],
    )


def _loss_charts(result: PortfolioResult) -> list[Chart]:
    curve = result.exceedance_curve
    periods = [point.return_period for point in curve]

    def draw_curve(axes: Axes) -> None:
        means = [point.tail_value or 0.0 for point in curve]
        errors = [point.tail_value_std_error or 0.0 for point in curve]
        banded_line(axes, periods, means, errors, ORANGE, "Tail value")
        losses = [point.loss for point in curve]
        banded_line(axes, periods, losses, [p.loss_std_error for p in curve], BLUE, "Value at risk")
        axes.set_xscale("log")
        axes.set_ylim(bottom=0)

    perils = sorted(result.by_peril, key=lambda peril: -peril.expected_loss)[:_MOST_BARS]
    losses = {"": [peril.expected_loss for peril in perils]}
    draw_perils = partial(_draw_bars, [peril.name for peril in perils], losses)
    charts = [
        chart("Expected loss by peril", "Loss", "", draw_perils, _only(perils, result.by_peril))
    ]
    if curve:
        note = "Bands are 95% intervals." if result.method == "monte_carlo" else ""
        charts.insert(
            0, chart("Exceedance curve", "Return period, years", "Loss", draw_curve, note)
        )
    return charts


def _loss_tables(result: PortfolioResult, total: float) -> list[Table]:
    deviation = with_error(result.standard_deviation, result.standard_deviation_std_error)
    note = f"The standard deviation of the loss is {deviation}."
    if result.expected_profit is not None:
        profit = with_error(result.expected_profit, result.expected_profit_std_error)
        note += f" The spreads less the expected loss come to {profit}."
    table = build_table(
        "Loss in a bad year",
        result.tail,
        {
            "Confidence": lambda tail: given_percent(tail.level),
            "Value at risk": lambda tail: with_error(
                tail.value_at_risk, tail.value_at_risk_std_error
            ),
            "Tail value": lambda tail: with_error(tail.tail_value, tail.tail_value_std_error),
            "Tail value, of the amounts": lambda tail: percent(
                tail.tail_value / total if total else None
            ),
        },
        note,
    )
    return [table]


def _holdings_section(request: PortfolioRequest, result: PortfolioResult) -> Section:
    held = {holding.name: holding for holding in request.holdings}
    ranked = sorted(result.holdings, key=lambda holding: -holding.tail[0].contribution)
    level = given_percent(result.tail[0].level)
    shown = ranked[:_MOST_BARS]
    bars = {
        "Contribution": [holding.tail[0].contribution for holding in shown],
        "Marginal effect": [holding.tail[0].marginal for holding in shown],
    }
    draw = partial(_draw_bars, [holding.name for holding in shown], bars)
    title = f"Contributions to the {level} tail value"
    charts = [chart(title, "Loss", "", draw, _only(shown, ranked), tall=len(shown) > 8)]
    if result.correlations:
        note = "Of the holdings that contribute most." if len(ranked) > _MOST_BARS else ""
        draw = partial(_draw_correlations, result)
        charts.append(chart("Correlation of losses", "", "", draw, note, tall=len(shown) > 8))

    def expected_loss(holding: HoldingRisk) -> str:
        error = holding.expected_loss_fraction_std_error
        return with_error(holding.expected_loss_fraction, error, 3, "%")

    table = build_table(
        "",
        ranked,
        {
            "Holding": lambda holding: holding.name,
            "Risk": lambda holding: held[holding.name].risk,
            "Amount": lambda holding: given(held[holding.name].amount),
            "Spread": lambda holding: percent(holding.spread),
            "Expected loss": expected_loss,
            "Contribution": lambda holding: with_error(
                holding.tail[0].contribution, holding.tail[0].contribution_std_error
            ),
            "Marginal effect": lambda holding: with_error(
                holding.tail[0].marginal, holding.tail[0].marginal_std_error
            ),
        },
    )
    text = (
        f"A holding's contribution is its mean loss in the years that make up the {level} tail "
        "value, so contributions add up to that. Its marginal effect is what the tail value would "
        "fall by without it."
    )
    return Section("The holdings", text, charts=charts, tables=[table])


def _optimum_section(
    request: PortfolioRequest, terms: Optimisation, result: PortfolioResult, optimum: Optimum
) -> Section:
    rows = [
        (holding.name, holding.amount, best.amount)
        for holding, best in zip(request.holdings, optimum.amounts, strict=True)
    ]
    rows.sort(key=lambda row: -abs(row[2] - row[1]))
    shown = rows[:_MOST_BARS]
    names, before, after = zip(*shown, strict=True)
    draw = partial(_draw_bars, names, {"After": after, "Before": before})
    note = f"The {len(shown)} largest changes." if len(shown) < len(rows) else ""
    amount = column_format(max(*before, *after), 4)
    table = build_table(
        "",
        rows,
        {
            "Holding": lambda row: row[0],
            "Before": lambda row: amount(row[1]),
            "After": lambda row: amount(row[2]),
            "Change": lambda row: amount(row[2] - row[1]),
        },
    )
    profit = with_error(optimum.expected_profit, optimum.expected_profit_std_error)
    if result.expected_profit is not None:
        profit += f", from {with_error(result.expected_profit, result.expected_profit_std_error)}"
    tail = with_error(optimum.tail_value, optimum.tail_value_std_error)
    if held := next((each for each in result.tail if each.level == terms.level), None):
        tail += f", from {with_error(held.tail_value, held.tail_value_std_error)}"
    facts = [
        ("Expected profit", profit),
        (f"{given_percent(terms.level)} tail value", tail),
        ("Amounts in all", amount(sum(row[2] for row in rows))),
    ]
    text = (
        f"The amounts with the greatest expected profit, within a budget of {given(terms.budget)} "
        f"and a tail value of {given(terms.max_tail_value)}."
    )
    if result.method == "monte_carlo":
        text += " Their figures come from fresh draws, so the tail value may pass its limit."
    title = "Allocation before and after"
    charts = [chart(title, "Amount", "", draw, note, wide=True, tall=len(shown) > 8)]
    return Section("The best allocation", text, facts, charts, [table])


def _worst_years_table(result: PortfolioResult) -> Table:
    amount = column_format(max((year.loss for year in result.worst_years), default=0.0), 4)

    def holdings(year: WorstYear) -> str:
        return several(year.holdings, lambda each: f"{each.name} {amount(each.loss)}", "; ", 4)

    columns: dict[str, Callable[[WorstYear], str]] = {
        "Loss": lambda year: amount(year.loss),
        "Holdings hit": holdings,
    }
    if any(year.catalogues for year in result.worst_years):
        columns["Year and events"] = lambda year: several(year.catalogues, _events, " / ", 3)
    return build_table("", result.worst_years, columns, text_columns=True)


def _events(found: CatalogueYear) -> str:
    """A catalogue's year and events, as a user would look them up."""
    events = several(found.events, lambda each: each.event_id or f"row {each.row}", most=4)
    when = "" if found.year is None else f"Year {found.year}"
    when += "" if found.sample is None else f", sample {found.sample}"
    return f"{when}: {events}" if when else events


def _risk_facts(request: PortfolioRequest) -> list[Fact]:
    shown = request.risks[:_MOST_RISKS]
    facts = [(f"“{each.name}”", risk_sentences(each.risk, each.catalogue)) for each in shown]
    if len(request.risks) > _MOST_RISKS:
        facts.append(("Others", f"The request has {len(request.risks) - _MOST_RISKS:,} more."))
    return facts


def _only(shown: Sequence[object], every: Sequence[object]) -> str:
    return f"The largest {len(shown)} of {len(every):,}." if len(shown) < len(every) else ""


def _clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _draw_bars(names: Sequence[str], series: Mapping[str, Sequence[float]], axes: Axes) -> None:
    """A bar for each name from the top down, with those of two series side by side."""
    height = 0.75 / len(series)
    for place, (label, values) in enumerate(series.items()):
        middles = np.arange(len(names)) + (place - (len(series) - 1) / 2) * height
        axes.barh(middles, values, height, color=(BLUE, PALE)[place], label=label)
    axes.set_yticks(range(len(names)), list(map(_clipped, names)))
    axes.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)


def _draw_correlations(result: PortfolioResult, axes: Axes) -> None:
    paired = {name for pair in result.correlations for name in (pair.first, pair.second)}
    names = [holding.name for holding in result.holdings if holding.name in paired]
    matrix = np.eye(len(names))
    for pair in result.correlations:
        first, second = names.index(pair.first), names.index(pair.second)
        matrix[first, second] = matrix[second, first] = pair.correlation
    edges = np.arange(len(names) + 1) - 0.5
    cells = axes.pcolormesh(edges, edges, matrix, cmap="RdBu", vmin=-1, vmax=1)
    numbers = range(len(names))
    labels = [f"{_clipped(name)} ({number + 1})" for number, name in enumerate(names)]
    axes.set_xticks(numbers, [str(number + 1) for number in numbers], fontsize=6.5)
    axes.set_yticks(numbers, labels)
    axes.invert_yaxis()
    axes.grid(visible=False)
    if len(names) > 8:
        axes.figure.colorbar(cells, ticks=[-1, 0, 1], location="bottom", fraction=0.04)
        return
    for (row, column), value in np.ndenumerate(matrix):
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, size=7)
