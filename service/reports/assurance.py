"""What a committee asks of a price: its worth, its basis, how sure it is, and what should worry."""

from matplotlib.axes import Axes

from models.pricing import PricingRequest
from models.results import PricingResult
from models.uncertainty import ChosenFamily, FitSummary, UncertainFigure, Uncertainty
from pricing_core.common.wording import count, given, several
from service.reports.bond_words import face_value_words
from service.reports.charts import BLUE, ORANGE, chart
from service.reports.formats import label, number, percent, sentence_case
from service.reports.model_words import type_words
from service.reports.page import Chart, Fact, Section, build_table

_MOST_NAMED = 3
_MOST_DRAWN_MODELS = 8


def is_loaded(request: PricingRequest) -> bool:
    """Whether the price carries a load for risk. A result of the first release does not say."""
    return bool(request.distortion and request.distortion.kappa)


def price_range(uncertainty: Uncertainty, joint: str = " to ") -> str:
    """The 90% interval of the price, with enough digits to tell its ends apart."""
    low, high = uncertainty.price.low, uncertainty.price.high
    digits = 4 if high - low > 0.005 * abs(high) else 6
    return f"{number(low, digits)}{joint}{number(high, digits)}"


def four_answers(request: PricingRequest, result: PricingResult) -> list[Fact]:
    """The four questions, each with its answer in a sentence or two."""
    worries = "Nothing was flagged. No figure here allows for the model itself being wrong."
    if result.warnings:
        worries = f"{count(len(result.warnings), 'warning')}, listed next."
    return [
        ("What is it worth?", _worth(request, result)),
        ("On what basis?", _basis(request, result)),
        ("How sure is that?", _sureness(result)),
        ("What should worry me?", worries),
    ]


def fits_section(fits: list[FitSummary] | None) -> Section:
    """The calibrations behind a price."""
    facts = []
    for fit in fits or ():
        largest = "" if fit.largest_loss is None else f", the largest {given(fit.largest_loss)}"
        observed = count(fit.observations, "observation")
        facts.append(
            (f"Fit for {fit.path}", f"Calibration {fit.calibration_id}: {observed}{largest}.")
        )
        facts += [
            (label(each.component) or "Family", _family_words(each)) for each in fit.families[:12]
        ]
    return Section(
        "The fits behind it",
        "Each percentage is the weight of evidence for that family (Akaike's).",
        facts,
    )


def uncertainty_section(result: PricingResult) -> Section:
    """The intervals that the fits' sampling error gives, and each candidate model's price."""
    title = "What the data leaves in doubt"
    found = result.uncertainty
    if found is None:
        return Section(title)
    term = result.metrics.term
    figures: list[tuple[str, float, UncertainFigure]] = [
        ("Price", result.price, found.price),
        ("Expected loss to maturity", term.expected_loss, found.expected_loss),
        ("Attachment probability", term.attachment_probability, found.attachment_probability),
    ]

    def cell(name: str, value: float) -> str:
        return number(value, 5) if name == "Price" else percent(value)

    intervals = build_table(
        "",
        figures,
        {
            "": lambda row: row[0],
            "As fitted": lambda row: cell(row[0], row[1]),
            "5th percentile": lambda row: cell(row[0], row[2].low),
            "Median": lambda row: cell(row[0], row[2].median),
            "95th percentile": lambda row: cell(row[0], row[2].high),
        },
        f"Over {count(found.draws, 'draw')} of the fitted parameters. "
        + (f"Another {found.failed_draws:,} failed." if found.failed_draws else "No draw failed."),
    )
    rivals = found.models if found.models[1:] else []
    models = build_table(
        "The models, each at its own estimates",
        rivals,
        {
            "Model": lambda each: sentence_case(_model_words(each.name)),
            "Weight": lambda each: f"{each.weight:.1%}",
            "Price": lambda each: number(each.price, 5),
            "Expected loss": lambda each: percent(each.expected_loss),
        },
    )
    charts = [_models_chart(found)] if rivals else []
    return Section(title, charts=charts, tables=[intervals, models])


def _worth(request: PricingRequest, result: PricingResult) -> str:
    words = f"{number(result.price, 5)} for a face value of {face_value_words(request.bond)}."
    priced = [each for each in result.market_spreads if each.price is not None]
    if priced:
        at_spreads = several(
            priced,
            lambda each: f"{number(each.price, 5)} at {percent(each.spread)} ({label(each.type)})",
            "; ",
            _MOST_NAMED,
        )
        return f"{words} At market spreads: {at_spreads}."
    return words


def _basis(request: PricingRequest, result: PricingResult) -> str:
    words = "The expected payments, discounted, with no load for risk. A market would pay less"
    words += "." if request.spread_models else ": add spread_models to see how much."
    if request.distortion and is_loaded(request):
        kappa = given(request.distortion.kappa)
        words = f"It carries a load for risk: Wang's transform, with κ = {kappa}."
    for fit in (result.fits or [])[:_MOST_NAMED]:
        families = several(fit.families, lambda each: type_words(each.name), most=_MOST_NAMED)
        observed = count(fit.observations, "observation")
        words += f" The {fit.path.rpartition('.')[2]} model is fitted to {observed} ({families})."
    return words


def _sureness(result: PricingResult) -> str:
    if found := result.uncertainty:
        loss = found.expected_loss
        among = " and the choice of family" if found.models[1:] else ""
        return (
            f"Allowing for the fitted parameters{among}, the price is from {price_range(found)} "
            f"with 90% confidence, and the expected loss to maturity from {percent(loss.low)} to "
            f"{percent(loss.high)}."
        )
    interval = result.confidence_interval
    error = number((interval.high - interval.low) / 2, 2)
    words = f"The computation is good to ± {error}." if interval.high > interval.low else ""
    if table := result.table_std_error:
        words += f" The table's finite length adds a standard error of {number(table.price, 2)}."
    if result.catalogue and (annual := result.catalogue.annual_expected_loss_interval):
        words += (
            f" Resampling the catalogue's years puts the annual expected loss from "
            f"{percent(annual.low)} to {percent(annual.high)}, with 90% confidence. Its years are "
            "taken to be like those to come."
        )
        return words.strip()
    words += " The risk model is taken as known, and its own error is usually far larger"
    words += ": ask for uncertainty to measure it." if result.fits else "."
    return words.strip()


def _family_words(family: ChosenFamily) -> str:
    chosen = sentence_case(type_words(family.name))
    if not family.rivals:
        return chosen
    rivals = several(family.rivals, lambda each: f"{type_words(each.name)} {each.weight:.0%}")
    return f"{chosen} {family.weight:.0%}, ahead of {rivals}"


def _model_words(name: str) -> str:
    return " + ".join(map(type_words, name.split(" + ")))


def _models_chart(found: Uncertainty) -> Chart:
    models = found.models[:_MOST_DRAWN_MODELS]

    def draw(axes: Axes) -> None:
        places = range(len(models))
        axes.axvspan(found.price.low, found.price.high, color=BLUE, alpha=0.12, linewidth=0)
        sizes = [12 + 150 * each.weight for each in models]
        axes.scatter([each.price for each in models], places, sizes, ORANGE)
        axes.set_yticks(places, [_model_words(each.name)[:60] for each in models])
        axes.set_ylim(len(models) - 0.5, -0.5)

    note = "The band is the 90% interval. A larger dot has more weight."
    return chart("The price under each model", "Price", "", draw, note, wide=True)
