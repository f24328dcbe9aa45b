"""Losses that depend on the state of a semi-Markov chain."""

from collections.abc import Callable

import numpy as np

from models.risk import SemiMarkovRisk
from models.severity import Exponential, Severity
from pricing_core.errors import InputError
from pricing_core.monte_carlo.block import Block, scratch
from pricing_core.monte_carlo.events import Events
from pricing_core.monte_carlo.interfaces import Setting, Source
from pricing_core.monte_carlo.limits import MAX_PATH_EVENTS
from pricing_core.monte_carlo.sources.diffusion import draw_noise
from pricing_core.monte_carlo.sources.sizes import fill_sizes
from pricing_core.monte_carlo.sources.tabulation import laws_of
from pricing_core.monte_carlo.sources.walks import (
    Steps,
    Walk,
    count_steps,
    moves_of,
    sort_steps,
    walk,
)
from pricing_core.terms.chain import chain_of

_UNIT_WAIT = Exponential(type="exponential", mean=1.0)
_QUANTILES = (np.arange(512) + 0.5) / 512
_MAX_BLOCK_EVENTS = 8 * MAX_PATH_EVENTS
_CELL_GUIDES = 1024
_NO_LEADS = np.empty(0)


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
            float(end),
        )
        guides = timeline.cell_ending(np.linspace(0, timeline.horizon, _CELL_GUIDES + 1))

        def draw(block: Block, leads: np.ndarray) -> Events:
            absorbed = scratch("absorbed", block.paths)
            fates, leads = (leads, _NO_LEADS) if self.lead == "absorption" else (_NO_LEADS, leads)
            steps = self._walk(block, model, fates, absorbed)
            offsets = scratch("offsets", block.paths, timeline.cells + 1, dtype=np.int32)
            room = count_steps(steps, model.end, timeline.edges, guides, offsets)
            states, losses = scratch("states", room + 1, dtype=np.uint8), scratch("losses", room)
            times = scratch("times", (room + 1) * self._timed)
            sort_steps(model, steps, offsets, states, times, absorbed)
            fill_sizes(block, offsets, leads, sizes, states, 1.0, 0, losses)
            noise = draw_noise(block, self._diffusion, timeline)
            return Events(offsets, losses, times, absorbed=absorbed, noise=noise)

        return draw

    def _walk(self, block: Block, model: Walk, fates: np.ndarray, absorbed: np.ndarray) -> Steps:
        room = int(block.paths * (1.5 * self.events + 8))
        while True:
            paths = scratch("step_paths", room, dtype=np.uint32)
            states, times = (
                scratch("step_states", room, dtype=np.uint8),
                scratch("step_times", room),
            )
            count = walk(block, model, fates, Steps(paths, states, times), absorbed)
            if count >= 0:
                return Steps(paths[:count], states[:count], times[:count])
            if room >= _MAX_BLOCK_EVENTS:
                raise _too_many("/risk/states")
            room = min(4 * room, _MAX_BLOCK_EVENTS)


def _too_many(pointer: str) -> InputError:
    return InputError(
        pointer,
        "The waits are so short that a path holds too many events. Lower the rates or lengthen "
        "the waiting times, which are in years.",
    )
