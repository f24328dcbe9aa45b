"""What a fit keeps of its data, so that its parameters can be drawn afresh without the table.

It is the `resampling` field of a calibration's result: JSON, with a format version, compressed by
zlib and written in base64. Results are stored, so every later release must read every format.
"""

import base64
import zlib
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from pricing_core.calibration.sample import even_indices

# Of a larger sample, about so many values are kept: half evenly by rank, and the rest at its ends.
_MOST_VALUES = 128
# Values this close, in relative terms, are tied.
_TIE = 1e-7


class OrderStatistics(BaseModel):
    """Some of a sample's values in increasing order, with the least and the greatest."""

    values: list[float]
    ranks: list[int]  # Of each, from 0.

    @classmethod
    def from_sorted(cls, sample: np.ndarray) -> Self:
        """Tied values are taken as rounded, and spread out to halfway to their neighbours."""
        size = len(sample)
        ranks = np.arange(size)
        if size > _MOST_VALUES:
            ends = np.geomspace(1, size / 2, _MOST_VALUES // 4).astype(int)
            ranks = np.unique(np.r_[even_indices(size, _MOST_VALUES // 2), ends, size - 1 - ends])
        values = sample[ranks]
        first = sample.searchsorted(values - _TIE * np.abs(values))
        stop = sample.searchsorted(values + _TIE * np.abs(values), "right")
        low = (values + sample[np.maximum(first - 1, 0)]) / 2
        high = (values + sample[np.minimum(stop, size - 1)]) / 2
        spread = low + (high - low) * (ranks - first + 0.5) / (stop - first)
        values = np.maximum.accumulate(np.where(stop - first > 1, spread, values))
        return cls(values=values.tolist(), ranks=ranks.tolist())

    @property
    def size(self) -> int:
        return self.ranks[-1] + 1


class KeptSizes(BaseModel):
    """The values that a severity was fitted to, all of which exceed the threshold."""

    kind: Literal["sizes"] = "sizes"
    threshold: float | None
    values: OrderStatistics
    # For a spliced law: the same values up to its joint, and above it.
    body: OrderStatistics | None = None
    tail: OrderStatistics | None = None


class KeptExceedances(BaseModel):
    """The data of a `point_process` fit."""

    kind: Literal["exceedances"] = "exceedances"
    threshold: float
    excesses: OrderStatistics
    years: float


class KeptCounts(BaseModel):
    """The record that a frequency was fitted to."""

    kind: Literal["counts"] = "counts"
    events: int
    # Each distinct share of a year's events that was open to observation, and its number of years.
    exposures: list[tuple[float, int]]
    # For monthly weights: each calendar month's events, and how many times it was observed.
    months: list[tuple[float, float]] = []
    # For `cyclic` and `arma`: the fields of the `EventRecord`, and when the cycle's time starts.
    counts: list[float] = []
    lengths: list[float] = []
    start: float | None = None
    by_month: list[list[list[float]]] = []
    cycle_origin: str | None = None


class KeptPeriods(BaseModel):
    """The fields of the `PeriodSums` behind a diffusion, and the argument of their fit."""

    kind: Literal["periods"] = "periods"
    lengths: list[float]
    powers: list[list[float]]
    totals: list[float] | None
    gamma_variance: float


class KeptMoves(BaseModel):
    """The number of moves from each state to each. An absorbing state has none."""

    kind: Literal["moves"] = "moves"
    moves: list[list[int]]


class KeptWaits(BaseModel):
    """The waits in one state, in years, and that which had not ended."""

    kind: Literal["waits"] = "waits"
    waits: OrderStatistics
    censored_wait: float


class KeptHiddenChain(BaseModel):
    """The size of the history from which states were inferred."""

    kind: Literal["hidden_chain"] = "hidden_chain"
    events: int
    threshold: float | None


class KeptRanks(BaseModel):
    """The indicators that a copula joins, and the number of events that it was fitted to."""

    kind: Literal["ranks"] = "ranks"
    names: list[str]
    events: int


KeptData = Annotated[
    KeptSizes
    | KeptExceedances
    | KeptCounts
    | KeptPeriods
    | KeptMoves
    | KeptWaits
    | KeptHiddenChain
    | KeptRanks,
    Field(discriminator="kind"),
]


class KeptPart(BaseModel):
    """One component of a fitted model."""

    component: str
    data: KeptData
    specs: dict[str, Any]  # By name, of the rivals whose `spec` the result does not show.


class KeptFit(BaseModel):
    format: Literal[1] = 1
    parts: list[KeptPart]

    def encoded(self) -> str:
        return base64.b64encode(zlib.compress(self.model_dump_json().encode())).decode()

    @classmethod
    def decoded(cls, text: str) -> Self:
        """Raises `ValueError` for text that `encoded` did not make."""
        try:
            return cls.model_validate_json(zlib.decompress(base64.b64decode(text, validate=True)))
        except zlib.error as error:
            raise ValueError(error) from None
