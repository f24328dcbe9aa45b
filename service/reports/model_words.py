"""Risk, rate and other models in plain words.

Most schemas name their fields in the trade's own words, so one rule describes them all, and a new
model needs nothing here to appear in full.
"""

import datetime
from collections import Counter
from typing import Any

from pydantic import BaseModel

from models import frequency, rates, risk
from models.base import Calibrated
from models.fit_data import FitDates, TableColumn
from models.loss_tables import KeyFactor
from models.results import EngineReport
from models.severity import Empirical
from models.tables import RowFilter
from pricing_core.common.wording import count, given, given_percent, several
from service.reports.formats import label, sentence_case
from service.reports.page import Fact

_TYPES = {
    "gev": "generalised extreme value",
    "gpd": "generalised Pareto",
    "burr": "Burr",
    "weibull": "Weibull",
    "poisson": "Poisson",
    "vasicek": "Vasicek",
    "vasicek_pair": "two correlated Vasicek rates",
    "cir": "Cox-Ingersoll-Ross",
    "wang": "Wang",
    "lane": "Lane",
    "gumbel": "Gumbel",
    "clayton": "Clayton",
    "frank": "Frank",
    "hazus": "Hazus",
    "semi_markov": "semi-Markov",
    "multi_indicator": "multi-indicator",
    "aic": "AIC",
    "bic": "BIC",
    "arma": "ARMA",
    "latin_hypercube": "Latin hypercube sampling",
}
# The text in these fields is one of the schema's keywords, and not a name that the user chose.
_KEYWORD_FIELDS = {
    "family",
    "families",
    "bodies",
    "criterion",
    "model",
    "models",
    "method",
    "seasonality",
}
_PERCENT_FIELDS = {"initial", "long_run_mean", "zero_rate", "tail_probability", "confidence_levels"}
# The numbers in these fields are years or ids, which take no thousands separator.
_UNGROUPED_FIELDS = {"year", "to_year", "summary_id"}


def type_words(name: str) -> str:
    """The name of a family or kind of model."""
    return _TYPES.get(name, name.replace("_", " "))


def describe(value: Any, field: str = "") -> str:
    """Any part of a request as a phrase of bounded length. `field` is the field that holds it."""
    match value:
        case Calibrated():
            return f"as fitted by calibration {value.calibration_id}"
        case Empirical():
            weighted = "weighted" if value.weights else "equally likely"
            return f"one of {_extent(value.values, f'{weighted} value')}"
        case TableColumn():
            return _describe_data(value)
        case KeyFactor():
            return f"{given(value.factor)} for {' and '.join(map(describe, value.key))}"
        case RowFilter() if value.listed:
            verb = "is" if value.not_equals is None else "is not"
            return f"“{value.column}” {verb} {' or '.join(map(describe, value.listed))}"
        case RowFilter():
            tests = {"is at least": value.min, "is at most": value.max}
            met = [
                f"{verb} {describe(bound)}" for verb, bound in tests.items() if bound is not None
            ]
            return f"“{value.column}” {' and '.join(met)}"
        case frequency.Poisson():
            return f"Poisson, {count(value.rate, 'event')} a year{_season(value.monthly_weights)}"
        case frequency.NegativeBinomial():
            return (
                f"negative binomial, {count(value.mean, 'event')} a year with variance "
                f"{given(value.variance)}{_season(value.monthly_weights)}"
            )
        case frequency.Yearly():
            means = describe(value.rates)
            return f"Poisson, with means year by year of {means}{_season(value.monthly_weights)}"
        case rates.FlatRates():
            return f"flat at {given_percent(value.rate)} a year, continuously compounded"
        case rates.CurveRates():
            return "zero rates of " + several(
                value.points,
                lambda at: f"{given_percent(at.zero_rate)} at {count(at.time, 'year')}",
            )
        case BaseModel():
            parts = ", ".join(f"{name.lower()} {words}" for name, words in _fields(value))
            kind = type_words(getattr(value, "type", ""))
            if kind:
                return f"{kind} ({parts})"
            return f"({parts})" if field else parts
        case [str(), *_] if field == "states":
            tally = Counter(value).most_common()
            return several(tally, lambda pair: f"{count(pair[1], 'event')} in “{pair[0]}”", "; ")
        case [datetime.date(), *_]:
            return _extent(value, "date")
        case list():
            # Commas would not do between items that have their own.
            joint = "; " if any("," in describe(item, field) for item in value[:12]) else ", "
            return several(value, lambda item: describe(item, field), joint) or "none"
        case bool():
            return "yes" if value else "no"
        case float() | int() if field not in _UNGROUPED_FIELDS:
            return given_percent(value) if field in _PERCENT_FIELDS else given(value)
        case str():
            is_keyword = field in _KEYWORD_FIELDS or field.endswith("_families")
            return type_words(value) if is_keyword else f"“{value}”"
    return str(value)


def phrase(value: Any) -> str:
    """Any part of a request in words, starting with a capital."""
    return sentence_case(describe(value))


def field_facts(model: BaseModel) -> list[Fact]:
    """A fact for each field that has a value, and for each indicator. The data comes first."""
    facts = [(name, sentence_case(words)) for name, words in _fields(model, top=True)]
    facts = [fact for fact in facts if fact[0] != "Indicators"]
    named = [("Indicator", phrase(each)) for each in getattr(model, "indicators", ())]
    return named + sorted(facts, key=lambda fact: fact[0] != "Data")


def risk_facts(model: risk.Risk) -> list[Fact]:
    """A risk model in words, with a fact for each of its parts."""
    match model:
        case risk.CompoundRisk():
            facts = [("Events", phrase(model.frequency)), ("Size of each", phrase(model.severity))]
        case risk.SemiMarkovRisk():
            start = describe(model.initial, "initial") if model.initial else "the stationary law"
            names = several(model.states, lambda state: f"“{state.name}”")
            facts = [("Events", f"A semi-Markov chain over {names}, starting from {start}.")]
            for state, row in zip(model.states[:12], model.transitions, strict=False):
                facts.append((f"State “{state.name}”", _describe_state(state, row)))
        case risk.MultiIndicatorRisk():
            facts = [("Events", phrase(model.frequency))]
            facts += [
                (f"Indicator “{each.name}”", phrase(each.severity)) for each in model.indicators
            ]
            facts.append(("Copula", phrase(model.copula)))
        case risk.MultiPerilRisk():
            facts = [
                (f"Peril “{each.name}”", risk_sentences(each.risk, each.catalogue))
                for each in model.perils
            ]
        case _:
            facts = [("Events", phrase(model))]
    if diffusion := getattr(model, "diffusion", 0):
        facts.append(("Diffusion", f"A Brownian term of {given(diffusion)} per root of a year"))
    return facts


def engine_facts(engine: EngineReport) -> list[Fact]:
    words = "Exact, with no simulation"
    if engine.type == "monte_carlo":
        words = f"Monte Carlo with {count(engine.paths or 0, 'path')} and seed {engine.seed}"
    if engine.variance_reduction:
        words += f"; variance reduced by {several(engine.variance_reduction, type_words)}"
    return [("Engine", words), ("Engine version", engine.version)]


def _fields(model: BaseModel, top: bool = False) -> list[Fact]:
    """A label and a description for each of a model's fields that has a value.

    A nested model is put in brackets, unless this model is at the `top` of the description.
    """
    return [
        (
            label(name).replace("Table id", "Table").replace("Where", "Rows where"),
            describe(value, "" if top and isinstance(value, BaseModel) else name),
        )
        for name, value in model
        if name != "type"
        and value is not None
        and not (name.endswith("scale") and value == 1 and hasattr(model, "table_id"))
        and (name != "mixed_families" or value)
        # This field has a default, but only an ARMA fit uses it.
        and (name != "forecast_years" or "arma" in (getattr(model, "families", None) or ()))
    ]


def _season(weights: list[float] | None) -> str:
    """A clause on a frequency's monthly weights, or nothing if it has none."""
    return f", with monthly weights {describe(weights)} from January" if weights else ""


def risk_sentences(model: risk.Risk, catalogue: str | None) -> str:
    """A peril's or a portfolio's risk model as running text, with the label of its catalogue."""
    words = " ".join(f"{name}: {words.rstrip('.')}." for name, words in risk_facts(model))
    return words + (f" Catalogue: “{catalogue}”." if catalogue else "")


def _describe_state(state: risk.State, row: list[float]) -> str:
    """A semi-Markov state in words. `row` is its row of the transition matrix."""
    loss = f"Loss on entry: {describe(state.severity)}."
    if state.absorbing:
        return f"{loss} No event follows."
    wait = f"Wait in years: {describe(state.waiting_time)}"
    wait = f"{count(state.rate, 'event')} a year" if state.rate else wait
    return f"{loss} {wait}. Next state: {several(row, lambda p: given_percent(float(f'{p:.4g}')))}."


def _extent(values: list[Any], noun: str) -> str:
    """A list by its length and range, such as "30 values from 1 to 9"."""
    return f"{count(len(values), noun)} from {describe(min(values))} to {describe(max(values))}"


def _describe_data(data: TableColumn) -> str:
    """Where a fit's data came from: a table's column, or values in the request."""
    values = getattr(data, "values", None)
    scale = getattr(data, "scale", 1)
    if values is None:
        words = f"column “{data.column}” of table {data.table_id}"
    elif values:
        words = _extent(values, "date" if isinstance(data, FitDates) else "value")
    else:
        words = "no values"
    if data.where:
        words += f", in the rows where {describe(data.where)}"
    return words + (f", multiplied by {given(scale)}" if scale != 1 else "")
