"""The risk models that the exact engine covers, and the refusal of the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from models.frequency import MAX_EVENT_RATE, Frequency, Poisson
from models.loss_tables import EventTableRisk
from models.risk import CompoundRisk, SemiMarkovRisk
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources
from pricing_core.engines.exact.event_law import EventLaw, catalogue_law, severity_law
from pricing_core.risk.chain import Chain, resolve_chain
from pricing_core.risk.model import RiskModel
from pricing_core.risk.registry import resolve_risk

if TYPE_CHECKING:
    from pricing_core.risk.loss_tables.year_table import YearTable

# Fitting the law of more events than this would take too long to go without a chance to cancel.
_MOST_UNCERTAIN = 200_000


class ExactRisk(NamedTuple):
    """A risk model in the form that transforms need.

    It has either a frequency and one kind of event, or a chain with a kind for each state.
    """

    # The real law of each kind of event, and then a second list if the laws are distorted.
    laws: list[list[EventLaw]]
    diffusion: float = 0.0
    frequency: Frequency | None = None
    chain: Chain | None = None
    rates: np.ndarray | None = None  # The yearly rate of leaving each state.
    warnings: tuple[Notice, ...] = ()
    # If its law must first be fitted: what that adds to the error of a probability for each year on
    # risk, and the rough cost.
    yearly_error: float = 0.0
    seconds: float = 0.0


class ListedYears(NamedTuple):
    """A risk model that draws each of its years from one table."""

    table: "YearTable"
    warnings: tuple[Notice, ...]
    perils: tuple[str, ...]  # Their names, if there are several.


def listed_years(model: RiskModel, resources: Resources) -> ListedYears | None:
    """The model's year table, if that is all that it has."""
    if not model.may_list_years:
        return None
    if found := model.write_downs(resources):
        _, paid = found
        years = listed_years(resolve_risk(paid.schema), paid.resources)
        return years._replace(warnings=tuple(paid.warnings(years.warnings))) if years else None
    with within("/risk"):
        table = model.year_table(resources)
    return ListedYears(table, table.warnings, model.traits.perils) if table else None


def refusal(reason: str) -> InputError:
    """The error for a request that this engine cannot price."""
    return InputError("/engine/type", f"{reason} Use the `monte_carlo` engine.")


@contextmanager
def numerical_guard() -> Iterator[None]:
    """Silence NumPy's warnings inside the block, and turn a numerical failure into a refusal."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except (ArithmeticError, IndexError, ValueError) as error:
        raise refusal("The exact engine's arithmetic breaks down on these terms.") from error


def restate_risk(model: RiskModel, kappa: float, resources: Resources) -> ExactRisk:
    """A request's risk model, with Wang's distortion by `kappa`. Refuses one with no transform."""
    kappas = [0.0, kappa] if kappa else [0.0]
    risk = model.schema
    if found := model.write_downs(resources):
        _, table = found
        assert isinstance(table.schema, EventTableRisk)  # One with years is a `ListedYears`.
        restated = _restate_table(table.schema, kappas, table.resources)
        return restated._replace(warnings=tuple(table.warnings(restated.warnings)))
    if isinstance(risk, CompoundRisk):
        with within("/risk/severity"):
            laws = [[severity_law(risk.severity, kappa)] for kappa in kappas]
        return ExactRisk(laws, risk.diffusion, risk.frequency)
    if isinstance(risk, SemiMarkovRisk):
        return _restate_chain(risk, kappas)
    if isinstance(risk, EventTableRisk):
        return _restate_table(risk, kappas, resources)
    if model.traits.perils:
        raise refusal(
            "The exact engine takes a `multi_peril` risk only if all its perils are year tables of "
            "one catalogue."
        )
    raise refusal(
        "The exact engine works from the transform of total loss, which it cannot form for a "
        f"`{risk.type}` risk model."
    )


def _restate_chain(risk: SemiMarkovRisk, kappas: list[float]) -> ExactRisk:
    laws: dict[float, list[EventLaw]] = {kappa: [] for kappa in kappas}
    for index, state in enumerate(risk.states):
        if state.waiting_time and state.waiting_time.type != "exponential":
            raise refusal(
                f"The exact engine needs exponential waits, and state {state.name!r} has a "
                f"`{state.waiting_time.type}` waiting time."
            )
        if (getattr(state.waiting_time, "truncated_at", None) or 0) > 0:
            raise refusal(
                "The exact engine needs exponential waits, and `truncated_at` gives state "
                f"{state.name!r} a least wait."
            )
        with within(f"/risk/states/{index}/severity"):
            for kappa, by_state in laws.items():
                by_state.append(severity_law(state.severity, kappa))
    rates = [state.rate or 1 / getattr(state.waiting_time, "mean", np.inf) for state in risk.states]
    if max(rates) > MAX_EVENT_RATE:
        raise refusal(
            f"The exact engine takes at most {MAX_EVENT_RATE:,.0f} events a year in any state, and "
            f"the shortest mean wait here gives {max(rates):.3g}."
        )
    with within("/risk"):
        chain = resolve_chain(risk)
    return ExactRisk(list(laws.values()), risk.diffusion, None, chain, np.array(rates))


def _restate_table(risk: EventTableRisk, kappas: list[float], resources: Resources) -> ExactRisk:
    from pricing_core.engines.exact import secondary_uncertainty as secondary
    from pricing_core.risk.event_table import check_distortion
    from pricing_core.risk.loss_tables.event_table import load_event_table

    with within("/risk"):
        table = load_event_table(risk, resources)
        check_distortion(table, kappas[-1])
    rate = float(table.rates.sum())
    frequency = Poisson(type="poisson", rate=rate, monthly_weights=risk.monthly_weights)
    uncertain = int(np.count_nonzero(table.alphas))
    if uncertain > _MOST_UNCERTAIN:
        raise refusal(
            f"The exact engine takes {_MOST_UNCERTAIN:,} events with standard deviations, and this "
            f"table has {uncertain:,}."
        )
    if uncertain:
        laws = [[secondary.uncertain_law(table)]]
    else:
        laws = [[catalogue_law(table.means, table.rates, kappa)] for kappa in kappas]
    return ExactRisk(
        laws,
        frequency=frequency,
        warnings=table.warnings,
        yearly_error=rate * secondary.FIT_ERROR * bool(uncertain),
        seconds=uncertain * secondary.EVENT_SECONDS,
    )
