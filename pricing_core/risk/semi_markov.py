"""The `semi_markov` risk model: waits and losses that depend on the state of a chain."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from models.risk import SemiMarkovRisk
from models.severity import Exponential, Severity
from pricing_core._numerics.block import Block
from pricing_core._numerics.quantiles import FIRST_LAW
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.events.event import EventTraits
from pricing_core.events.event_set import MAX_PATH_EVENTS, Columns, EventSet
from pricing_core.events.limits import EventLimits
from pricing_core.events.timeline import SAME_TIME, Timeline
from pricing_core.risk.chain import resolve_chain
from pricing_core.risk.laws.severity import tail_index
from pricing_core.risk.limits import chain_limits
from pricing_core.risk.model import DrawEvents, EventSampler, RiskModel, SamplerContext
from pricing_core.risk.sampling.chain_events import draw_chain_events
from pricing_core.risk.sampling.chain_walk import ChainTables
from pricing_core.risk.sampling.conditioning import Forcing, force_among_laws
from pricing_core.risk.sampling.diffusion import draw_diffusion
from pricing_core.risk.sampling.sizes import draw_sizes
from pricing_core.risk.sampling.step_lookup import StepLookup
from pricing_core.risk.sampling.tabulation import KeyedLaws, tabulate
from pricing_core.risk.sampling.transitions import TransitionTables

_UNIT_WAIT = Exponential(type="exponential", mean=1.0)
# A mean wait is estimated from the quantiles at these.
_PROBABILITIES = (np.arange(512) + 0.5) / 512
_TOO_MANY = (
    "The waits are so short that a path holds too many events. Lower the rates or lengthen the "
    "waiting times, which are in years."
)


class SemiMarkovSampler(EventSampler):
    """Walks each path's chain to the end of the risk period, and then draws its events' losses."""

    event_nanoseconds = 8.0

    def __init__(self, risk: SemiMarkovRisk, context: SamplerContext) -> None:
        super().__init__(risk, context)
        self._chain = resolve_chain(risk)
        states = list(enumerate(risk.states))
        self._sizes = KeyedLaws.from_severities(
            {f"/states/{k}/severity": s.severity for k, s in states}, context.kappa
        )
        general: dict[str, Severity] = {
            f"/states/{k}/waiting_time": s.waiting_time for k, s in states if s.waiting_time
        }
        # Exponential waits share the first law, scaled by their mean.
        self._waits = KeyedLaws.from_severities({"": _UNIT_WAIT, **general})
        has_law = np.array([state.waiting_time is not None for state in risk.states])
        self._wait_laws = (np.cumsum(has_law) * has_law).astype(np.uint8)
        self._wait_scales = np.array(
            [np.inf if state.absorbing else 1 / (state.rate or 1.0) for state in risk.states]
        )
        self.mean_events = self._mean_events()
        if context.skippable.absorption_matters:
            self.stratified_on = "absorption"
        self.can_force = context.skippable.needs_a_sum and not risk.diffusion
        self.idle = not context.timeline.risk_time[-1]
        if self.mean_events > MAX_PATH_EVENTS:
            raise InputError("/states", _TOO_MANY)

    def _mean_events(self) -> float:
        """A path's rough number of events: years on risk over mean wait, unless absorbed sooner."""
        chain = self._chain
        years = float(self.context.timeline.risk_time[-1])
        live = ~chain.absorbing
        with np.errstate(all="ignore"):
            draws = np.array([law.ppf(_PROBABILITIES) for law in self._waits.laws])
            waits = draws[self._wait_laws[live]] * self._wait_scales[live, None]
        stay = (1 - 1e-9) * chain.transitions[live][:, live]
        visits = np.linalg.solve(np.eye(len(stay)) - stay.T, chain.initial[live])
        duration = float((visits * np.minimum(waits, years).mean(axis=1)).sum())
        return float(visits.sum()) * years / max(duration, years, 1e-300)

    def prepare(self, forced: bool = False) -> DrawEvents:
        timeline = self.context.timeline
        sizes = tabulate(self._sizes)
        # The chain is walked on the model's clock, set to 0 at the valuation.
        clock = timeline.model_time(timeline.boundaries)
        walked = replace(timeline, boundaries=clock - clock[0])
        has_leap_year = not np.array_equal(walked.boundaries, timeline.boundaries)
        start, end = timeline.model_time(timeline.on_risk(timeline.boundaries[[0, -1]])) - clock[0]
        chain = ChainTables(
            np.cumsum(self._chain.initial)[:-1],
            TransitionTables.from_chain(self._chain),
            self._wait_laws if self._wait_laws.any() else FIRST_LAW,
            self._wait_scales,
            tabulate(self._waits),
            float(start),
            float(end) + SAME_TIME,
        )
        steps = StepLookup.from_timeline(walked)
        timed = Columns.ORDER in self.context.columns
        on_absorption = self.stratified_on == "absorption"
        forcing = Forcing.tabulate(self.context, self._sizes.laws, 1.0) if forced else None

        def draw(block: Block, stratified: np.ndarray, weights: np.ndarray) -> EventSet:
            # The stratified uniform decides either a path's absorption or its largest loss.
            unused = stratified[:0]
            for_walk, for_sizes = (stratified, unused) if on_absorption else (unused, stratified)
            events, room = draw_chain_events(block, chain, steps, for_walk, self.mean_events, timed)
            if room < 0:
                raise InputError("/risk/states", _TOO_MANY)
            offsets, states, times, absorbed = events
            times = times[:room]
            losses, _ = draw_sizes(block, offsets, room, for_sizes, sizes, states, 1.0, 0)
            if forcing:
                spared = (absorbed < np.inf) & on_absorption
                force_among_laws(block, offsets, states, spared, forcing, sizes, losses, weights)
            if has_leap_year:
                times = _calendar_times(times, walked, timeline)
                absorbed = _calendar_times(absorbed, walked, timeline)
            diffusion = draw_diffusion(block, self.schema.diffusion, timeline)
            return EventSet(offsets, losses, times, absorption_times=absorbed, diffusion=diffusion)

        return draw


class SemiMarkovModel(RiskModel):
    sampler = SemiMarkovSampler
    distortable = True
    has_memory = True

    @cached_property
    def traits(self) -> EventTraits:
        absorbing = any(state.absorbing for state in self.schema.states)
        return EventTraits(self.schema.type, self.schema.diffusion > 0, absorbing)

    def find_limits(self, resources: Resources) -> EventLimits:
        return chain_limits(self.schema.states, self._entered_states(), self.schema.diffusion)

    @property
    def tail_index(self) -> float:
        """The least tail index among the states that some event can enter."""
        return min(tail_index(self.schema.states[k].severity) for k in self._entered_states())

    def _entered_states(self) -> list[int]:
        """The numbers of the states that some event can enter."""
        possible = np.array(self.schema.transitions) > 0
        initial = np.array(self.schema.initial or np.ones(len(possible)))
        entered = possible[initial > 0].any(axis=0)
        for _ in possible:
            entered |= possible[entered].any(axis=0)
        return np.flatnonzero(entered).tolist()


def _calendar_times(times: np.ndarray, walked: Timeline, timeline: Timeline) -> np.ndarray:
    """Times on the model's clock as years from the valuation. An infinite time stays so.

    `walked` has the steps of `timeline` on that clock, which runs evenly within each step.
    """
    return times + np.interp(times, walked.boundaries, timeline.boundaries - walked.boundaries)
