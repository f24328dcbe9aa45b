"""The report on a decomposition."""

import heapq
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from models.decomposition import DecompositionRequest, DecompositionResult, EventLoss
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.charts import BLUE, GREY, ORANGE, PALE, against_diagonal, chart, mark_mean
from service.reports.formats import column_format, number, percent, short, with_error
from service.reports.model_words import phrase
from service.reports.page import Chart, Fact, Headline, Page, Section, Table, build_table

_LARGEST_PREMIUMS = 10
_MOST_BARS = 15


def decomposition_page(request: DecompositionRequest, result: DecompositionResult) -> Page:
    """The bonds to issue, the loss before and after they pay, and each building's premium."""
    simulation = request.simulation
    return Page(
        "Bond ladder and premiums",
        f"The catastrophe risk of {count(len(result.buildings), 'building')} worth "
        f"{short(result.total_value)}, split into {count(len(result.bonds), 'parametric bond')} "
        "and a residual that the insurer keeps.",
        [
            Headline(
                "Yearly premium",
                short(result.total_premium),
                f"{percent(result.total_premium / result.total_value)} of insured value",
            ),
            Headline(
                "Yearly expected loss",
                short(result.expected_loss),
                f"{percent(result.event_probability)} chance of damage",
            ),
            Headline("Bonds to issue", short(sum(b.principal for b in result.bonds)), "principal"),
            Headline(
                "Residual deviation",
                short(result.residual.std),
                f"{short(result.loss.std)} without bonds",
            ),
        ],
        [
            Section("What was decomposed", facts=_input_facts(request, result)),
            Section("The bonds", charts=[_ladder_chart(result)], tables=[_bond_table(result)]),
            _distributions_section(result),
            _premiums_section(result),
        ],
        [
            ("Simulation", f"{simulation.years:,} damaging years with seed {simulation.seed}"),
            ("Engine version", result.engine_version),
        ],
    )


def _input_facts(request: DecompositionRequest, result: DecompositionResult) -> list[Fact]:
    levels = request.levels
    curves = request.curves
    weighting = (
        "collected in full every year"
        if request.residual_weighting == "none"
        else "times the yearly probability of damage"
    )
    footprint = request.footprint
    return [
        ("Highest level of a year", phrase(request.hazard)),
        (
            "Scenarios",
            f"{count(len(levels), 'level')} from {given(levels[0])} to {given(levels[-1])}",
        ),
        (
            "Buildings",
            f"{len(result.buildings):,}, worth {number(result.total_value)} in all"
            + (f". {phrase(request.building_table)}" if request.building_table else ""),
        ),
        (
            "Damage curves",
            several(curves, lambda curve: f"“{curve.name}”")
            if curves
            else phrase(request.curve_table),
        ),
        (
            "Intensities",
            phrase(footprint) if footprint else "The level less each building's elevation",
        ),
        (
            "Residual charge",
            f"The {given_percent(request.residual_quantile)} quantile of a normal law, {weighting}",
        ),
        (
            "Investors",
            f"Earn {given_percent(request.collateral_rate)} on the collateral besides the spread, "
            f"and keep {given_percent(request.interest_kept)} of the interest if triggered",
        ),
    ]


def _bond_table(result: DecompositionResult) -> Table:
    amount = column_format(max(bond.principal for bond in result.bonds))
    return build_table(
        "",
        result.bonds,
        {
            "Trigger level": lambda bond: given(bond.trigger_level),
            "Return period, years": lambda bond: number(bond.return_period, 3),
            "Principal": lambda bond: amount(bond.principal),
            "Spread": lambda bond: given_percent(bond.spread),
            "Yearly cost": lambda bond: amount(bond.spread_cost),
            "Investor's mean return": lambda bond: percent(bond.mean_return),
            "Its standard deviation": lambda bond: percent(bond.return_std),
        },
        most=50,
    )


def _ladder_chart(result: DecompositionResult) -> Chart:
    levels, losses, noise = np.array(
        [(each.level, each.mean_loss, each.noise_std) for each in result.scenarios]
    ).T

    def draw(axes: Axes) -> None:
        triggers = [bond.trigger_level for bond in result.bonds]
        paid = np.cumsum([0, *(bond.principal for bond in result.bonds)])
        edges = [min(levels[0], triggers[0]), *triggers, levels[-1]]
        axes.step(edges, [*paid, paid[-1]], where="post", color=ORANGE, label="Paid by the bonds")
        axes.fill_between(levels, losses - noise, losses + noise, color=BLUE, alpha=0.18, lw=0)
        marker = "o" if len(levels) <= 60 else ""
        axes.plot(levels, losses, color=BLUE, marker=marker, label="Mean loss")

    note = "The gap between the lines is the basis risk. The band is one standard deviation."
    return chart("Loss and payout at each level", "Hazard level", "Amount", draw, note, wide=True)


def _distributions_section(result: DecompositionResult) -> Section:
    """The section that compares the loss before and after the bonds pay."""
    loss = result.loss
    residual = result.residual
    # One width for both histograms, so that the eye can compare them.
    width = max(law.histogram[-1].high - law.histogram[0].low for law in (loss, residual))
    laws = (("Before", loss, BLUE), ("After", residual, ORANGE))
    charts = [
        chart(
            f"{when} the bonds pay",
            "Loss",
            "Share of years %",
            partial(_loss_histogram, law, colour, width),
        )
        for when, law, colour in laws
    ]
    charts += [
        chart(f"{when}: against a normal law", "Normal quantile", "Simulated", partial(_qq, law))
        for when, law, _ in laws
    ]
    amount = column_format(max(loss.mean, loss.std))
    rows = [
        ["Mean", amount(loss.mean), amount(residual.mean)],
        ["Standard deviation", amount(loss.std), amount(residual.std)],
        ["– from the buildings' own scatter", "", amount(residual.noise_std)],
        ["– from basis risk", "", amount(residual.basis_std)],
        ["Conservative standard deviation", "", amount(residual.conservative_std)],
        ["Skewness", number(loss.skewness, 3), number(residual.skewness, 3)],
        ["Excess kurtosis", number(loss.excess_kurtosis, 3), number(residual.excess_kurtosis, 3)],
    ]
    rows += [
        [
            f"{given_percent(before.probability)} quantile",
            *(with_error(each.value, each.std_error) for each in (before, after)),
        ]
        for before, after in zip(loss.quantiles, residual.quantiles, strict=True)
        if before.probability in (0.5, 0.9, 0.99, 0.995)
    ]
    note = "Moments are exact; quantiles are simulated. The two sources of risk add in squares."
    return Section(
        "The loss before and after",
        "In a year with a damaging event. After the bonds pay, a negative loss is a surplus.",
        charts=charts,
        tables=[Table("", ["", "Before", "After"], rows, note)],
    )


def _loss_histogram(law: EventLoss, colour: str, width: float, axes: Axes) -> None:
    """Draw the distribution of a loss, on an x axis that is about `width` wide."""
    # Narrow bars would show the spacing of the scenarios rather than the shape of the law.
    starts = np.arange(0, len(law.histogram), -(-len(law.histogram) // _MOST_BARS))
    heights = np.add.reduceat([bar.probability for bar in law.histogram], starts)
    edges = [*(law.histogram[start].low for start in starts), law.histogram[-1].high]
    if edges[0] == edges[-1]:
        axes.vlines(edges[0], 0, 1, color=colour, linewidth=6)
    else:
        axes.stairs(heights, edges, fill=True, color=colour)
    mark_mean(axes, law.mean)
    middle = (edges[0] + edges[-1]) / 2
    if width > 1e-9 * abs(middle):
        axes.set_xlim(middle - 0.55 * width, middle + 0.55 * width)


def _qq(law: EventLoss, axes: Axes) -> None:
    against_diagonal(axes, [p.normal for p in law.qq], [p.simulated for p in law.qq])


def _premiums_section(result: DecompositionResult) -> Section:
    buildings = result.buildings
    largest = heapq.nlargest(_LARGEST_PREMIUMS, buildings, key=lambda building: building.premium)
    amount = column_format(largest[0].premium)
    total = column_format(result.total_premium)
    table = build_table(
        "Every building" if len(largest) == len(buildings) else "The largest premiums",
        largest,
        {
            "Building": lambda each: each.id,
            "Value": lambda each: given(each.value),
            "Spreads": lambda each: amount(each.spread_cost),
            "Residual": lambda each: amount(each.residual_charge),
            "Gain": lambda each: amount(each.underwriting_gain),
            "A year": lambda each: amount(each.premium),
            "A month": lambda each: amount(each.monthly_premium),
            "Of value": lambda each: percent(each.premium_rate),
        },
    )
    monthly = np.array([building.monthly_premium for building in buildings])
    rates = np.array([building.premium_rate for building in buildings])
    return Section(
        "Premiums",
        facts=[
            ("Bond spreads", total(result.spread_cost)),
            ("Residual charge", total(result.residual_charge)),
            ("Underwriting gain", total(result.underwriting_gain)),
            ("Total a year", total(result.total_premium)),
        ],
        charts=[
            chart(
                "Monthly premiums",
                "Premium a month",
                "Buildings",
                partial(_building_histogram, monthly),
            ),
            chart(
                "Premium rates",
                "Yearly premium over value %",
                "Buildings",
                partial(_building_histogram, rates),
            ),
        ],
        tables=[table],
    )


def _building_histogram(values: np.ndarray, axes: Axes) -> None:
    """Draw a histogram of one value for each building."""
    edges = np.linspace(min(values.min(), 0), max(values.max(), 1e-100), 41)
    counts = np.histogram(values, edges)[0]
    axes.stairs(counts, edges, fill=True, facecolor=PALE, edgecolor=GREY, linewidth=0.5)
    mark_mean(axes, values.mean())
    axes.locator_params("y", integer=True, nbins=5)
    axes.yaxis.isDefault_majloc = False
