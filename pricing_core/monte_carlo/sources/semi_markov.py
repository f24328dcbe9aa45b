"""Losses that depend on the state of a semi-Markov chain."""

from collections.abc import Callable

import numpy as np

from models.risk import SemiMarkovRisk
from models.severity import Exponential, Severity
from pricing_core.errors import InputError
from pricing_core.monte_carlo.block import NO_LEADS, Block, scratch
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Setting, Source
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.monte_carlo.sources.counts import PADDING
from pricing_core.monte_carlo.sources.diffusion import draw_noise
from pricing_core.monte_carlo.sources.sizes import fill_sizes
from pricing_core.monte_carlo.sources.strides import Cells, Visits, fill_visits
from pricing_core.monte_carlo.sources.tabulation import laws_of
from pricing_core.monte_carlo.sources.walks import WALKERS, Strides, Walk, moves_of
from pricing_core.terms.chain import chain_of
from pricing_core.terms.schedule import SAME_TIME

_UNIT_WAIT = Exponential(type="exponential", mean=1.0)
_QUANTILES = (np.arange(512) + 0.5) / 512
_MAX_BLOCK_EVENTS = 8 * MAX_PATH_EVENTS
_CELL_GUIDES = 1024


class SemiMarkovSource(Source[Events]):
    event_nanoseconds = 9.0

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
            raise _too_many("/states")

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

    def sampler(self) -> Callable[[Block, np.ndarray], Events]:
        timeline, sizes = self._timeline, self._sizes.table()
        start, end = timeline.on_risk(timeline.edges[[0, -1]])
        model = Walk(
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

        def draw(block: Block, leads: np.ndarray) -> Events:
            fates, leads = (leads, NO_LEADS) if self.lead == "absorption" else (NO_LEADS, leads)
            (offsets, states, times, absorbed), room = self._visit(block, model, cells, fates)
            losses = scratch("losses", room)
            fill_sizes(block, offsets, leads, sizes, states, 1.0, 0, losses)
            noise = draw_noise(block, self._diffusion, timeline)
            return Events(offsets, losses, times[:room], absorbed=absorbed, noise=noise)

        return draw

    def _visit(
        self, block: Block, model: Walk, cells: Cells, fates: np.ndarray
    ) -> tuple[Visits, int]:
        """Tries again with more room if the paths hold far more events than their mean."""
        offsets = scratch("offsets", block.paths, len(cells.edges), dtype=np.int32)
        each = 1.5 * self.events + 2 * PADDING
        while True:
            room = min(int(block.paths * each), _MAX_BLOCK_EVENTS)
            count = min(int(WALKERS * each), room) // PADDING
            strides = Strides(
                scratch("stride_paths", count, dtype=np.uint32),
                scratch("stride_states", PADDING * count, dtype=np.uint8),
                scratch("stride_times", PADDING * count),
            )
            states, times = (
                scratch("states", room, dtype=np.uint8),
                scratch("times", room * self._timed),
            )
            visits = Visits(offsets, states, times, scratch("absorbed", block.paths))
            taken = fill_visits(block, model, cells, fates, strides, visits)
            if taken >= 0:
                return visits, taken
            if min(block.paths, WALKERS) * each >= _MAX_BLOCK_EVENTS:
                raise _too_many("/risk/states")
            each *= 4


def _too_many(pointer: str) -> InputError:
    return InputError(
        pointer,
        "The waits are so short that a path holds too many events. Lower the rates or lengthen "
        "the waiting times, which are in years.",
    )
