"""The source for each risk model, and the observer for each trigger."""

from collections.abc import Callable, Sequence
from typing import Any

from pricing_core.contract.terms import Deal
from pricing_core.engines.monte_carlo.interfaces import Observer, Setting, Source
from pricing_core.engines.monte_carlo.triggers.indicators import IndicatorObserver
from pricing_core.engines.monte_carlo.triggers.layers import LayerObserver
from pricing_core.engines.monte_carlo.triggers.steps import StepsObserver
from pricing_core.engines.monte_carlo.triggers.tiers import TiersObserver
from pricing_core.events.timeline import Timeline
from pricing_core.risk.compound import compound_source
from pricing_core.risk.event_table import EventTableSource
from pricing_core.risk.multi_indicator import MultiIndicatorSource
from pricing_core.risk.semi_markov import SemiMarkovSource
from pricing_core.risk.year_table import YearTableSource

SOURCES: dict[str, Callable[[Any, Setting], Source[Any]]] = {
    "compound": compound_source,
    "semi_markov": SemiMarkovSource,
    "multi_indicator": MultiIndicatorSource,
    "event_table": EventTableSource,
    "year_table": YearTableSource,
}

OBSERVERS: dict[str, Callable[[Sequence[Deal], Timeline], Observer[Any]]] = {
    "steps": StepsObserver,
    "layer": LayerObserver,
    "event_tiers": TiersObserver,
    "multi_indicator": IndicatorObserver,
}
