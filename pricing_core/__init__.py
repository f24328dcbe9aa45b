"""The mathematics of catbond, usable as a library. Only the names exported here are stable."""

from pricing_core.common.errors import InputError
from pricing_core.library.functions import (
    calibrate,
    decompose,
    exceedance_curves,
    pool,
    portfolio,
    price,
    solve,
    sweep,
)

__all__ = [
    "InputError",
    "calibrate",
    "decompose",
    "exceedance_curves",
    "pool",
    "portfolio",
    "price",
    "solve",
    "sweep",
]
