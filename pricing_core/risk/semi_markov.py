"""Losses that depend on the state of a semi-Markov chain."""

from functools import partial
from typing import NamedTuple

import numpy as np

from models.risk import SemiMarkovRisk
from models.severity import Exponential, Severity
from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, signed
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core.common.errors import InputError
from pricing_core.contract.schedule import SAME_TIME
from pricing_core.engines.monte_carlo.interfaces import Setting, Source
from pricing_core.engines.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.events.event_set import Events, no_clock
from pricing_core.risk.chain import chain_of
from pricing_core.risk.sampling.diffusion import Diffusion, diffusion_of, draw_noise
from pricing_core.risk.sampling.moves import moves_of
from pricing_core.risk.sampling.sizes import fill_sizes
from pricing_core.risk.sampling.strides import Cells, draw_visits
from pricing_core.risk.sampling.tabulation import laws_of
from pricing_core.risk.sampling.walks import Walk

_UNIT_WAIT = Exponential(type="exponential", mean=1.0)
_QUANTILES = (np.arange(512) + 0.5) / 512
_CELL_GUIDES = 1024
_TOO_MANY = (
    "The waits are so short that a path holds too many events. Lower the rates or lengthen the "
    "waiting times, which are in years."
)


class _Model(NamedTuple):
    walk: Walk
    cells: Cells
    sizes: QuantileTable  # A law for each state.
    diffusion: Diffusion
    events: float
    timed: bool
    fated: bool  # Whether the lead decides absorption, and not the largest event.


class SemiMarkovSource(Source[Events]):
    event_nanoseconds = 8.0

    def __init__(self, risk: SemiMarkovRisk, setting: Setting) -> None:
        self._chain, self._diffusion = chain_of(risk), risk.diffusion
        self._timeline, self._timed = setting.timeline, setting.needs.ordered
        states = list(enumerate(risk.states))
        self._sizes = laws_of(
            {f"/states/{k}/severity": s.severity for k, s in states}, setting.kappa
        )
        general: dict[str, Severity] = {
            f"/states/{k}/waiting_time": s.waiting_time for k, s in states if s.waiting_time
        }
        # Exponential waits share the first law, scaled by their mean.
        self._waits = laws_of({"": _UNIT_WAIT, **general})
        has_law = np.array([state.waiting_time is not None for state in risk.states])
        self._wait_laws = (np.cumsum(has_law) * has_law).astype(np.uint8)
        self._wait_scales = np.array(
            [np.inf if state.absorbing else 1 / (state.rate or 1.0) for state in risk.states]
        )
        self.events = self._mean_events()
        self.lead = "absorption" if setting.needs.absorption else "largest_event"
        self.idle = not self._timeline.risk_time[-1]
        if self.events > MAX_PATH_EVENTS:
            raise InputError("/states", _TOO_MANY)

    def _mean_events(self) -> float:
        """Roughly: the years on risk over the mean wait, unless absorption comes sooner."""
        chain, years = self._chain, float(self._timeline.risk_time[-1])
        live = ~chain.absorbing
        with np.errstate(all="ignore"):
            draws = np.array([law.ppf(_QUANTILES) for law in self._waits.laws])
            waits = draws[self._wait_laws[live]] * self._wait_scales[live, None]
        stay = (1 - 1e-9) * chain.transitions[live][:, live]
        visits = np.linalg.solve(np.eye(len(stay)) - stay.T, chain.initial[live])
        lifetime = float((visits * np.minimum(waits, years).mean(axis=1)).sum())
        return float(visits.sum()) * years / max(lifetime, years, 1e-300)

    def sampler(self) -> partial:
        timeline, sizes = self._timeline, self._sizes.table()
        start, end = timeline.on_risk(timeline.edges[[0, -1]])
        walk = Walk(
            np.cumsum(self._chain.initial)[:-1],
            moves_of(self._chain),
            self._wait_laws,
            self._wait_scales,
            self._waits.table(),
            float(start),
            float(end) + SAME_TIME,
        )
        slices = np.linspace(0, timeline.horizon, _CELL_GUIDES + 1)
        cells = Cells(timeline.edges, timeline.cell_ending(slices))
        diffusion, fated = diffusion_of(self._diffusion, timeline), self.lead == "absorption"
        return partial(
            _draw, _Model(walk, cells, sizes, diffusion, self.events, self._timed, fated)
        )


@kernel
def _draw(model: _Model, block: Block, leads: np.ndarray, weights: np.ndarray) -> Events:
    fates, size_leads = (leads, leads[:0]) if model.fated else (leads[:0], leads)
    visits, room = draw_visits(block, model.walk, model.cells, fates, model.events, model.timed)
    if room < 0:
        raise InputError("/risk/states", _TOO_MANY)
    (offsets, states, times, absorbed), losses = visits, np.empty(room)
    fill_sizes(block, offsets, size_leads, model.sizes, states, 1.0, signed(0), losses)
    noise = draw_noise(block, model.diffusion)
    return Events(offsets, losses, times[:room], no_clock(), absorbed, noise)
