"""Quantile tables for severities, kept for as long as they are in demand."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

from models.severity import Severity
from pricing_core._numerics.quantile_table import QuantileTable, quantile_table
from pricing_core.common.errors import InputError, within
from pricing_core.risk.laws.families import Law
from pricing_core.risk.laws.severity import loss_law


@dataclass(frozen=True)
class KeyedLaws:
    """Some laws, with a key under which their quantile table is cached."""

    key: object
    laws: Sequence[Law] = field(compare=False)

    @classmethod
    def from_severities(cls, severities: dict[str, Severity], kappa: float = 0.0) -> Self:
        """The laws of these severities, under Wang's distortion. Each is given by error pointer."""
        laws = []
        for pointer, severity in severities.items():
            with within(pointer):
                laws.append(loss_law(severity, kappa))
        return cls((kappa, *(each.model_dump_json() for each in severities.values())), laws)


@lru_cache(maxsize=16)
def tabulate(keyed: KeyedLaws) -> QuantileTable:
    """One quantile table that holds all these laws, in order."""
    try:
        return quantile_table(keyed.laws)
    except ArithmeticError as error:
        raise InputError(
            "/risk", f"A severity's parameters are too extreme to sample. {error} Check them."
        ) from None
