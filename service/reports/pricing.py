"""The report on a price."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from models.pricing import PricingRequest
from models.results import PricingResult, RiskMetrics
from pricing_core.common.resources import Resources
from pricing_core.common.wording import given
from service.reports.assurance import (
    fits_section,
    four_answers,
    is_loaded,
    price_range,
    uncertainty_section,
)
from service.reports.bond_words import bond_facts, bond_summary, state_words, valuation_words
from service.reports.breakdown import breakdown_section
from service.reports.charts import BLUE, ORANGE, chart
from service.reports.formats import (
    column_format,
    label,
    number,
    one_in,
    percent,
    sentence_case,
    with_error,
)
from service.reports.model_words import describe, engine_facts, phrase, risk_facts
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
from service.reports.sample_paths import sample_paths_section
from service.reports.tower import layer_section

_RISK_MEASURES = {
    "attachment_probability": "Any principal is lost (attachment probability)",
    "exhaustion_probability": "All principal is lost (exhaustion probability)",
    "expected_loss": "Expected loss",
    "conditional_expected_loss": "Expected loss, given any loss",
}
_MOST_BARS = 120
_MOST_HEADLINES = 5


def pricing_page(request: PricingRequest, result: PricingResult, resources: Resources) -> Page:
    """A bond's price, its terms and models, its risk and its cash flows."""
    first_year = result.metrics.first_year
    headlines = [
        price_headline(request, result),
        *_beside_price(result),
        Headline(
            "Expected loss, first year",
            percent(first_year.expected_loss),
            _percent_error(first_year.expected_loss_std_error) or "of the principal",
        ),
        Headline(
            "Attachment, first year",
            percent(first_year.attachment_probability),
            _percent_error(first_year.attachment_probability_std_error)
            or one_in(first_year.attachment_probability),
        ),
    ]
    if result.par_coupon is not None and len(headlines) < _MOST_HEADLINES:
        floating = request.bond.coupon is not None and request.bond.coupon.type == "floating"
        name = "Par spread" if floating else "Par coupon"
        basis = "" if is_loaded(request) else ", with no load for risk"
        headlines.append(Headline(name, percent(result.par_coupon), f"gives par{basis}"))
    facts = input_facts(request)
    if request.valuation and request.valuation.events is not None and result.state:
        facts.append(("That leaves", state_words(result.state)))
    terms = Section("What was priced", facts=facts)
    unit = request.bond.currency or "the face value's unit"
    return Page(
        "Catastrophe bond price",
        f"{sentence_case(bond_summary(request.bond))}. Amounts are in {unit}.",
        headlines,
        [
            terms,
            layer_section(request, resources),
            *hazard_sections(request, result, resources),
            *result_sections(result),
        ],
        engine_facts(result.engine),
        four_answers(request, result),
    )


def price_headline(request: PricingRequest, result: PricingResult) -> Headline:
    """The price and its basis, with its standard error or its error bound."""
    name = f"Price in {request.bond.currency}" if request.bond.currency else "Price"
    name += ", with a risk load" if is_loaded(request) else ", with no risk load"
    if result.error_bound is not None:
        note = f"error at most {number(result.error_bound, 2)}"
        return Headline(name, number(result.price, 6), note)
    headline = estimate_headline(name, result.price, result.std_error, 6)
    if table := result.table_std_error:
        note = f"{headline.note}; ± {number(table.price, 2)} from the table's length"
        return replace(headline, note=note.removeprefix("; "))
    return headline


def _beside_price(result: PricingResult) -> Iterator[Headline]:
    """The price at the first market spread, and the range that the fits allow."""
    for market in result.market_spreads[:1]:
        if market.price is not None:
            note = f"{label(market.type)}, {percent(market.spread)}"
            yield Headline("At the market spread", number(market.price, 5), note)
    if result.uncertainty:
        ends = price_range(result.uncertainty, "\N{EN DASH}")
        yield Headline("Range, given the data", ends, "90% interval")


def input_facts(request: PricingRequest) -> list[Fact]:
    """The bond and its models in plain words."""
    facts = [*bond_facts(request.bond), *risk_facts(request.risk)]
    facts.append(("Interest rates", phrase(request.rates)))
    if request.distortion:
        kappa = given(request.distortion.kappa)
        facts.append(("Risk load", f"Wang's transform with κ = {kappa}, in the price only"))
    if request.valuation:
        facts.append(("Valued", valuation_words(request.valuation)))
    if request.spread_models:
        facts.append(("Spread models", describe(request.spread_models)))
    if request.basis_risk:
        facts.append(("The sponsor's layer", phrase(request.basis_risk)))
    return facts


def hazard_sections(
    request: PricingRequest, result: PricingResult, resources: Resources
) -> list[Section]:
    """The zones, the paying events and any basis risk of a bond on a hazard catalogue."""
    if result.catalogue is None:
        return []
    # This imports shapely, which other reports do not need.
    from service.reports.zones import basis_risk_section, catalogue_section, zones_section

    where = zones_section(request, result.catalogue, resources)
    basis = [basis_risk_section(result.basis_risk)] if result.basis_risk else []
    return [where, catalogue_section(result.catalogue), *basis]


def result_sections(result: PricingResult) -> list[Section]:
    """The fits, risk, parts and cash flows of a price. A bond that is wiped out has none."""
    if not result.cash_flows:
        return []
    amount = column_format(max(abs(result.riskless_price), abs(result.price)), 6)
    time_header = "Date" if result.cash_flows[0].date else "Years"
    flows = build_table(
        "Cash flows",
        result.cash_flows,
        {
            time_header: lambda flow: str(flow.date or f"{flow.time:.2f}"),
            "Expected coupon": lambda flow: amount(flow.expected_coupon),
            "Expected principal": lambda flow: amount(flow.expected_principal),
            "Discount factor": lambda flow: f"{flow.discount_factor:.5f}",
            "Present value": lambda flow: amount(flow.present_value),
        },
        "The present values add up to the price.",
    )
    spreads = build_table(
        "Spreads that the market models give",
        result.market_spreads,
        {
            "Model": lambda each: label(each.type),
            "Yearly spread": lambda each: percent(each.spread),
            "Multiple of expected loss": lambda each: number(each.multiple, 3),
            "Price at that spread": lambda each: with_error(each.price, each.price_std_error, 5),
        },
    )
    return [
        uncertainty_section(result),
        fits_section(result.fits),
        Section(
            "Risk and cash flows",
            charts=[_loss_curve_chart(result), _cash_flow_chart(result)],
            tables=[_risk_table(result), spreads],
        ),
        breakdown_section(result),
        sample_paths_section(result),
        Section("How the price is made up", facts=_price_facts(result, amount), tables=[flows]),
    ]


def _percent_error(error: float) -> str:
    return f"standard error {percent(error, 2)}" if error > 1e-12 else ""


def _risk_table(result: PricingResult) -> Table:
    def cell(metrics: RiskMetrics, name: str) -> str:
        return with_error(getattr(metrics, name), getattr(metrics, f"{name}_std_error"), unit="%")

    metrics = result.metrics
    return Table(
        "Risk to the principal outstanding",
        ["", "First year", "To maturity"],
        [
            [words, cell(metrics.first_year, name), cell(metrics.term, name)]
            for name, words in _RISK_MEASURES.items()
        ],
        f"Expected loss to maturity averages {percent(metrics.annualised_expected_loss)} a year. "
        "These figures carry no risk load and no issuer default.",
    )


def _price_facts(result: PricingResult, amount: Callable[[float], str]) -> list[Fact]:
    """The parts of the price and its interval, each formatted by `amount`."""
    interval = result.confidence_interval
    within = "With 95% confidence" if result.error_bound is None else "Within its error bound"
    facts = [
        ("Principal", amount(result.principal_value)),
        ("Coupons", amount(result.coupon_value)),
        ("Full price", amount(result.price)),
        (within, f"{amount(interval.low)} to {amount(interval.high)}"),
        ("With no catastrophe risk", amount(result.riskless_price)),
    ]
    if result.par_coupon is not None:
        facts.append(("Coupon or spread for par", percent(result.par_coupon)))
    if result.accrued_interest:
        facts.append(("Accrued interest", amount(result.accrued_interest)))
        facts.append(("Clean price", amount(result.clean_price)))
    if result.discount_margin is not None:
        multiple = f", {number(result.multiple, 3)} times expected loss" if result.multiple else ""
        facts.append(("Discount margin", f"{percent(result.discount_margin)} a year{multiple}"))
    if error := result.table_std_error:
        words = (
            f"Standard errors of {number(error.price, 2)} in the price and "
            f"{percent(error.expected_loss, 2)} in the expected loss, which more paths do "
            "not reduce"
        )
        if error.warning:
            words += f". {error.warning.detail}"
        facts.append(("From the table's length", words))
    return facts


def _loss_curve_chart(result: PricingResult) -> Chart:
    # Nothing exceeds the whole principal; that last point would hide the exhaustion probability.
    points = [point for point in result.loss_curve if point.fraction < 1]

    def draw(axes: Axes) -> None:
        x = [point.fraction for point in points] + [1]
        y = [point.probability for point in points] + [result.metrics.term.exhaustion_probability]
        axes.fill_between(x, y, color=BLUE, alpha=0.12, linewidth=0)
        axes.plot(x, y, color=BLUE)
        axes.set(xlim=(0, 1), ylim=(0, 1.1 * max(y) if max(y) > 1e-100 else 0.01))

    return chart(
        "Loss curve",
        "Share of principal lost by maturity %",
        "Probability of losing more %",
        draw,
        "The shaded area is the expected loss.",
    )


def _cash_flow_chart(result: PricingResult) -> Chart:
    times, coupons, principals = np.array(
        [(flow.time, flow.expected_coupon, flow.expected_principal) for flow in result.cash_flows]
    ).T

    def draw(axes: Axes) -> None:
        width = 0.6 * np.median(np.diff(times)) if len(times) > 1 else 0.1 * times[0]
        for name, colour, low, size in (
            ("Coupon", ORANGE, np.zeros(len(times)), coupons),
            ("Principal", BLUE, np.maximum(coupons, 0), principals),
        ):
            paid = size != 0
            if paid.sum() > _MOST_BARS:
                axes.vlines(times[paid], low[paid], (low + size)[paid], color=colour, label=name)
            elif paid.any():
                axes.bar(times[paid], size[paid], width, low[paid], color=colour, label=name)
        axes.set_xlim(0, times[-1] + width)

    note = "Before discounting; after any risk load and issuer default."
    return chart("Expected cash flows", "Years from the valuation", "Amount", draw, note)
