"""The mathematics of catbond, usable as a library. Only the names exported here are stable."""

import importlib
from typing import TYPE_CHECKING, Any

from pricing_core.common.errors import InputError

if TYPE_CHECKING:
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


def __getattr__(name: str) -> Any:
    """Import the functions when first wanted, since they bring in every kind of job's schemas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("pricing_core.library.functions"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
