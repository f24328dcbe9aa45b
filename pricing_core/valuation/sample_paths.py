"""A few simulated lives of a bond, event by event, for a reader to look at."""

import math

import numpy as np

from models.results import PathEvent, SamplePath
from pricing_core._numerics.block import SAMPLE_PATHS, Block
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.monte_carlo.strata import EVEN_STRATA, draw_stratified
from pricing_core.events.event import Event
from pricing_core.events.event_set import Columns
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SamplerContext

# The limit on the mean number of events in all the paths together, which bounds the result's size.
_MOST_EVENTS = 100_000
# A Brownian term is shown at each payment date, and at this many other times.
_DIFFUSION_CUTS = 48
# Marks the moves of a Brownian term among a path's events.
_NO_PERIL = -1


class SamplePaths:
    """Draws `count` lives of a bond, with every event and with no variance reduction.

    Building it refuses a request for too many events. Asking for more leaves the first the same.
    """

    def __init__(self, bond: PricingInputs, count: int, seed: int, resources: Resources) -> None:
        self._bond = bond
        self._count = count
        self._seed = seed
        contract = bond.contract
        timeline = Timeline.covering(contract.calendar, contract.schedule.ends)
        if bond.risk.traits.diffusion:
            timeline = timeline.with_cuts(np.linspace(0, timeline.horizon, _DIFFUSION_CUTS + 1))
        self._timeline = timeline
        context = SamplerContext(timeline, resources, columns=Columns.ALL)
        self._sampler = bond.risk.build_sampler(context)
        each = self._sampler.mean_events + timeline.step_count * bond.risk.traits.diffusion
        if each * count > _MOST_EVENTS:
            raise InputError(
                "/sample_paths",
                f"Each path has about {each:,.0f} events, and a result holds {_MOST_EVENTS:,} in "
                f"all. Ask for at most {int(_MOST_EVENTS / each)}.",
            )

    def draw(self) -> list[SamplePath]:
        if self._bond.contract.wiped_out:
            return [SamplePath(events=[], principal=0)] * self._count
        block = Block.of_pairs(self._seed, SAMPLE_PATHS, 0, math.ceil(self._count / 2), 1, False)
        drawn = self._sampler.prepare()(block, *draw_stratified(block, EVEN_STRATA))
        drawn = drawn.with_columns(Columns.ALL, block)
        jumps = drawn._replace(diffusion=drawn.diffusion[:0])
        timeline = self._timeline
        years = (timeline.risk_years - timeline.risk_years[0]).tolist()
        paths = []
        for path in range(self._count):
            events = jumps.path_events(path, timeline)
            if len(drawn.diffusion):
                moves = np.diff(drawn.diffusion[path], prepend=0.0)
                steps = zip(timeline.boundaries[1:], moves, years, strict=True)
                events += [Event(*step, peril=_NO_PERIL) for step in steps]
                events.sort(key=lambda event: event.time)
            paths.append(self._life(events))
        return paths

    def _life(self, events: list[Event]) -> SamplePath:
        """What the trigger's rule makes of these events."""
        contract = self._bond.contract
        perils = self._bond.risk.traits.perils
        # A balance is known by its time, so simultaneous events are set a rounding error apart.
        apart: list[Event] = []
        for event in events:
            earliest = math.nextafter(apart[-1].time, math.inf) if apart else event.time
            apart.append(event._replace(time=max(event.time, earliest)))
        balances = contract.trigger.principal_over_time(apart, contract.state)
        changes = {balance.time: balance.principal for balance in balances}
        sums = contract.trigger.running_losses(apart, contract.state)
        principal = contract.state.principal
        rows = []
        for event, moved, running in zip(events, apart, sums, strict=True):
            principal = changes.get(moved.time, principal)
            row = PathEvent(
                time=event.time,
                loss=None if event.indicators else event.loss,
                running_loss=None if event.indicators else running,
                principal=principal,
                peril=perils[event.peril] if perils else None,
                indicators=list(event.indicators) or None,
                diffusion=bool(event.peril == _NO_PERIL),
            )
            rows.append(row)
        return SamplePath(events=rows, principal=principal)
