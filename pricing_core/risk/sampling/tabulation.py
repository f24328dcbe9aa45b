"""Quantile tables for severities, kept for as long as they are in demand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from models.severity import Severity
from pricing_core._numerics.quantile_table import QuantileTable, quantile_table
from pricing_core.common.errors import InputError, within
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import loss_law


@dataclass(frozen=True)
class Laws:
    """Some laws, equal to any others with the same key."""

    key: object
    laws: Sequence[Law] = field(compare=False)

    def table(self) -> QuantileTable:
        return _table(self)


def laws_of(specs: dict[str, Severity], kappa: float = 0.0) -> Laws:
    """The loss laws of severities, given by their pointers."""
    laws = []
    for pointer, spec in specs.items():
        with within(pointer):
            laws.append(loss_law(spec, kappa))
    return Laws((kappa, *(spec.model_dump_json() for spec in specs.values())), laws)


@lru_cache(maxsize=16)
def _table(laws: Laws) -> QuantileTable:
    try:
        return quantile_table(laws.laws)
    except ArithmeticError as error:
        raise InputError(
            "/risk", f"A severity's parameters are too extreme to sample. {error} Check them."
        ) from None
