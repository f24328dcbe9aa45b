"""Prices catastrophe bonds. Each function takes a request shaped like the service's JSON."""

from importlib.metadata import version as _version

from pricing_core import (
    InputError,
    calibrate,
    decompose,
    exceedance_curves,
    pool,
    portfolio,
    price,
    solve,
    sweep,
)
from pricing_core.library.table_files import read_table
from service.reports.files import write_report

__version__ = _version("catbond")

__all__ = [
    "InputError",
    "__version__",
    "calibrate",
    "decompose",
    "exceedance_curves",
    "pool",
    "portfolio",
    "price",
    "read_table",
    "solve",
    "sweep",
    "write_report",
]
