"""The source for each risk model, and the observer for each trigger."""

from collections.abc import Callable, Sequence
from typing import Any

from pricing_core.monte_carlo.interfaces import Observer, Setting, Source
from pricing_core.monte_carlo.observers.indicators import IndicatorObserver
from pricing_core.monte_carlo.observers.layers import LayerObserver
from pricing_core.monte_carlo.observers.steps import StepsObserver
from pricing_core.monte_carlo.observers.tiers import TiersObserver
from pricing_core.monte_carlo.sources.compound import compound_source
from pricing_core.monte_carlo.sources.event_table import EventTableSource
from pricing_core.monte_carlo.sources.multi_indicator import MultiIndicatorSource
from pricing_core.monte_carlo.sources.semi_markov import SemiMarkovSource
from pricing_core.monte_carlo.sources.year_table import YearTableSource
from pricing_core.terms.deal import Deal
from pricing_core.terms.timeline import Timeline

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
