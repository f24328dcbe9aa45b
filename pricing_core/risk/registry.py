"""The list of risk models."""

import pkgutil
from functools import cache
from typing import Any

from pricing_core.common.errors import InputError
from pricing_core.risk.model import RiskModel

# For each `type` of risk in a request: its module in this package, and its class.
_RISK_MODELS = {
    "compound": "compound:CompoundModel",
    "semi_markov": "semi_markov:SemiMarkovModel",
    "multi_indicator": "multi_indicator:MultiIndicatorModel",
    "event_table": "event_table:EventTableModel",
    "year_table": "year_table:YearTableModel",
    "multi_peril": "multi_peril:MultiPerilModel",
    "hazard_catalogue": "hazard_catalogue:HazardCatalogueModel",
}


def resolve_risk(schema: Any) -> RiskModel:
    """The model that a request's `risk` states."""
    if schema.type == "calibrated":
        raise InputError("/risk", "Replace this reference by the calibration's `spec`.")
    return _model_class(schema.type)(schema)


@cache
def _model_class(name: str) -> type[RiskModel]:
    """A model's module is imported when it is first used."""
    return pkgutil.resolve_name(f"{__package__}.{_RISK_MODELS[name]}")
