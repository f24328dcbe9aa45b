"""Many blocks in one compiled call.

Python between the kernels would take a tenth of the time, and its lock would keep threads waiting.
The loop calls a source's kernel and an observer's by their addresses, so that each is compiled
once, and only the loop is compiled for each pair of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel_for
from pricing_core._numerics.kernel_pointers import address_of, call_at, type_key
from pricing_core.engines.monte_carlo.figures import Figures, accumulate
from pricing_core.engines.monte_carlo.strata import draw_leads
from pricing_core.events.event_set import Events

_REALS, _NOTHING = types.float64[::1], types.none
_EVENTS = typeof(Events(np.empty((0, 0), np.int32), np.empty(0)))
_loops: dict[object, Callable[..., None]] = {}


@dataclass(frozen=True, eq=False)
class Bound:
    """A kernel with its first argument, which Python and `drive` can both call."""

    kernel: Callable[..., Any]
    state: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.kernel(self.state, *arguments)


class Tally(NamedTuple):
    """What each block is drawn by, and what it adds to."""

    cuts: np.ndarray
    rows: int
    cells: int
    figures: Figures
    moments: np.ndarray
    features: np.ndarray
    histograms: np.ndarray


def drive(draw: Bound, observe: Bound, span: Block, groups: int, tally: Tally) -> None:
    """Add the paths of `span` to the tally, in blocks of `groups` groups."""
    key = draw.kernel, observe.kernel, type_key((draw.state, observe.state, span, tally))
    if key not in _loops:
        _loops[key] = _loop(draw, observe, typeof(span), tally)
    _loops[key](draw.state, observe.state, span, groups, tally)


def _loop(draw: Bound, observe: Bound, block: Any, tally: Tally) -> Callable[..., None]:
    """`_run_blocks`, with the four kernels compiled for the arguments that it gives them."""
    cuts, _, _, figures, moments, sums, histograms = map(typeof, tally)
    model, terms, features = typeof(draw.state), typeof(observe.state), types.float64[:, :, ::1]
    addresses = (
        address_of(draw_leads, _NOTHING, block, cuts, _REALS, _REALS),
        address_of(draw.kernel, _EVENTS, model, block, _REALS, _REALS),
        address_of(observe.kernel, _NOTHING, terms, block, _EVENTS, _REALS, features, histograms),
        address_of(accumulate, _NOTHING, figures, types.float64[:, ::1], moments, sums),
    )
    return partial(kernel_for(_run_blocks, model, terms, typeof(tally)), addresses)


def _run_blocks(
    addresses: tuple[int, ...], model: Any, terms: Any, span: Block, groups: int, tally: Tally
) -> None:
    (lead, draw, observe, add), (seed, run, first, whole, size, lattice) = addresses, span
    for done in range(0, whole, groups):
        block = Block(seed, run, first + done, min(groups, whole - done), size, lattice)
        leads, weights = np.empty(block.groups * size), np.empty(block.groups * size)
        call_at(lead, _NOTHING, (block, tally.cuts, leads, weights))
        events = call_at(draw, _EVENTS, (model, block, leads, weights))
        features = np.empty((tally.rows, tally.cells, block.groups))
        call_at(observe, _NOTHING, (terms, block, events, weights, features, tally.histograms))
        by_number = features.reshape(-1, block.groups)
        call_at(add, _NOTHING, (tally.figures, by_number, tally.moments, tally.features))
