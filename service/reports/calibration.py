"""The report on a calibration."""

import calendar
from typing import Any

from pydantic import BaseModel

from models.calibration import CalibrationRequest, CalibrationResult, FitCandidate
from models.risk import CompoundRisk, MultiIndicatorRisk, SemiMarkovRisk
from models.severity import Empirical
from pricing_core.common.wording import count
from service.reports.data_evidence import data_section
from service.reports.fit_evidence import other_evidence, tests_table
from service.reports.formats import MISSING, number, round_to_error, sentence_case, value_and_error
from service.reports.model_words import field_facts, phrase, risk_facts, type_words
from service.reports.page import Headline, Page, Section, build_table, estimate_headline
from service.reports.severity_evidence import severity_section

_SUBJECTS = {
    "severity": "The size of an event",
    "point_process": "The year's largest event, from the exceedances of a threshold",
    "frequency": "The number and timing of events",
    "compound": "The number and size of events",
    "semi_markov": "States, with their waits and losses",
    "multi_indicator": "Several measures of each event, and their dependence",
    "tail_dependence": "How closely a trigger's extremes follow those of the loss",
    "rates": "A short rate",
    "spread": "Market spreads",
}
# The user chooses these, so they are never rounded.
_GIVEN_FIELDS = {"threshold", "truncated_at", "splice_at"}
_TELLING_PARAMETERS = {"chi", "frequency.mean"}
_MOST_HEADLINES = 5
_MOST_FAULTS = 10
# Charts are most of a report's size and time. So severities are shown in full only if they are this
# few, and otherwise in brief, up to the second limit.
_MOST_IN_FULL = 3
_MOST_IN_BRIEF = 8


def calibration_page(request: CalibrationRequest, result: CalibrationResult) -> Page:
    """The fitted model, the candidates that it beat, and the evidence for it."""
    errors = {each.estimate: each.std_error for each in result.parameters}
    severities = result.diagnostics.severities
    in_full = len(severities) <= _MOST_IN_FULL
    left_out = f"The job's result has the evidence for {len(severities) - _MOST_IN_BRIEF} more."
    cautions = result.diagnostics.warnings[:_MOST_FAULTS]
    return Page(
        "Model calibration",
        f"{_SUBJECTS[result.type]}, fitted to {count(result.observations, 'observation')}.",
        _headlines(result),
        [
            _model_section(result, errors),
            Section("What was fitted", facts=field_facts(request.fit)),
            data_section(result.diagnostics),
            _candidates_section(result),
            *(
                severity_section(
                    _path_words(result, each.component) if severities[1:] else "The size of events",
                    each.model_copy(update={"ground_up": _round_estimates(each.ground_up, errors)}),
                    in_full,
                )
                for each in severities[:_MOST_IN_BRIEF]
            ),
            Section(
                "Not shown",
                facts=[("Laws of size", left_out)] if severities[_MOST_IN_BRIEF:] else [],
            ),
            *other_evidence(result.diagnostics),
            Section(
                "The standard errors of this evidence",
                facts=[("Caution", each.detail) for each in cautions],
                facts_are_warnings=True,
            ),
        ],
    )


def _headlines(result: CalibrationResult) -> list[Headline]:
    """The chosen families, how often events come, and how large the rare ones are.

    Where there is room for all of a model's other parameters, those follow.
    """
    headlines = []
    for each in result.candidates:
        tried = sum(other.component == each.component for other in result.candidates)
        if each.selected and (tried > 1 or not each.component):
            name = _path_words(result, each.component) or "Model"
            note = f"the best of {tried}" if tried > 1 else ""
            headlines.append(Headline(name, sentence_case(type_words(each.name)), note))
    others = []
    for found in result.parameters:
        words = _path_words(result, found.name)
        if found.name.endswith("rate") or found.name in _TELLING_PARAMETERS:
            headlines.append(estimate_headline(words, found.estimate, found.std_error))
        # One number of a list, such as a month's weight or a transition, says nothing by itself.
        elif not any(part.isdigit() for part in found.name.split(".")):
            others.append(estimate_headline(words, found.estimate, found.std_error))
    if len(result.diagnostics.severities) == 1:
        [evidence] = result.diagnostics.severities
        unit = "year" if evidence.return_period_unit == "years" else "event"
        headlines += [
            estimate_headline(f"100-{unit} level", row.level, row.std_error)
            for row in evidence.return_levels
            if row.period == 100
        ]
    if len(headlines) + len(others) <= _MOST_HEADLINES:
        headlines += others
    return headlines[:_MOST_HEADLINES] or [Headline("Observations", f"{result.observations:,}")]


def _path_words(result: CalibrationResult, path: str) -> str:
    """A dotted path into the fitted spec in words, with states and indicators by name."""
    named = getattr(result.spec, "states", None) or getattr(result.spec, "indicators", ())
    names = {str(index): f"“{item.name}”" for index, item in enumerate(named)}
    match parts := path.replace("_", " ").split("."):
        case ["transitions", left, entered]:
            return f"From {names.get(left, left)} to {names.get(entered, entered)}"
        case [*_, "monthly weights", month]:
            return f"Weight of {calendar.month_name[int(month) + 1]}"
        case ["rate"] | ["frequency", "rate" | "mean"]:
            return "Events a year"
        case [*_, "rates", year]:
            return f"Events in year {int(year) + 1}"
        case ["states", index, "rate"]:
            return f"Events a year in {names.get(index, index)}"
        case ["chi"]:
            return "Tail dependence, χ"
        case ["states" | "indicators", index, *rest]:
            # A state's own fields are those of its wait.
            parts = [names.get(index, index), *(rest or ["wait"])]
    return sentence_case(" ".join(parts))


def _round_estimates(part: Any, errors: dict[float, float | None], field: str = "") -> Any:
    """A copy of part of a spec, with each estimate rounded to its standard error.

    `errors` maps each estimate's value to its standard error.
    """
    match part:
        case Empirical():
            return part
        case BaseModel():
            return part.model_copy(
                update={name: _round_estimates(value, errors, name) for name, value in part}
            )
        case list():
            return [_round_estimates(item, errors, field) for item in part]
        case float() if field not in _GIVEN_FIELDS:
            return round_to_error(part, errors.get(part))
    return part


def _model_section(result: CalibrationResult, errors: dict[float, float | None]) -> Section:
    """The section that states the fitted model and its parameters."""
    spec = _round_estimates(result.spec, errors)
    if isinstance(spec, CompoundRisk | SemiMarkovRisk | MultiIndicatorRisk):
        facts = risk_facts(spec)
    else:
        facts = [("Model", phrase(spec))] if spec else []
    if result.diagnostics.event_model:
        facts += risk_facts(_round_estimates(result.diagnostics.event_model, errors))
    if result.log_likelihood is not None:
        figures = (number(value, 5) for value in (result.log_likelihood, result.aic, result.bic))
        facts.append(("Log-likelihood", "{}, with AIC {} and BIC {}".format(*figures)))
    parameters = build_table(
        "",
        result.parameters,
        {
            "Parameter": lambda each: _path_words(result, each.name),
            "Estimate": lambda each: value_and_error(each.estimate, each.std_error)[0],
            "Standard error": lambda each: (
                value_and_error(each.estimate, each.std_error)[1] or MISSING
            ),
        },
    )
    return Section("The fitted model", facts=facts, tables=[parameters])


def _candidates_section(result: CalibrationResult) -> Section:
    """The section that ranks the candidate models and tests the chosen one."""

    def name(candidate: FitCandidate) -> str:
        part = _path_words(result, candidate.component)
        return sentence_case((f"{part}: " if part else "") + type_words(candidate.name))

    def one_decimal(value: float | None) -> str:
        return MISSING if value is None else f"{value:z,.1f}".replace("-", "−")

    ranking = build_table(
        "",
        result.candidates,
        {
            "Candidate": name,
            "Log-likelihood": lambda each: one_decimal(each.log_likelihood),
            "AIC": lambda each: one_decimal(each.aic),
            "BIC": lambda each: one_decimal(each.bic),
            "": lambda each: "chosen" if each.selected else "" if each.converged else "no maximum",
        },
        "A lower AIC or BIC is better, among candidates for the same part of the model.",
    )
    tests = [
        (_path_words(result, each.component), test)
        for each in result.candidates
        if each.selected
        for test in each.tests
    ]
    # A copula's rivals are tested too, since no plot compares them.
    tests += [
        (name(each), test)
        for each in result.candidates
        if each.component == "copula" and not each.selected
        for test in each.tests
    ]
    faults = [
        (name(each), each.warnings[0].detail)
        for each in result.candidates
        if each.warnings and not each.converged
    ]
    tables = [ranking, tests_table("Tests of the chosen fit", tests)]
    return Section(
        "The candidates", facts=faults[:_MOST_FAULTS], tables=tables, facts_are_warnings=True
    )
