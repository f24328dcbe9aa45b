"""What the engine asks of a risk model's source and of a trigger's observer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from models.base import Notice
from pricing_core._numerics.block import Block
from pricing_core.common.resources import Resources
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.monte_carlo.histogram import distribution_of
from pricing_core.events.timeline import Timeline

# What a source hands to an observer: `Events` for every loss model.
E = TypeVar("E")

# If a sampler and an observer's `observe` are both `driver.Bound`, blocks run without Python.
Sampler = Callable[[Block, np.ndarray, np.ndarray], E]


@dataclass(frozen=True)
class Needs:
    """What an observer does not need, so that a source may skip it."""

    event_floor: float = 0.0  # Events below this change nothing.
    year_floor: float = 0.0  # Nor do risk years whose total loss is below this.
    term_floor: float = 0.0  # Nor do paths whose total loss is below this.
    absorption: bool = False  # Whether absorption matters in itself.
    ordered: bool = True  # False if the order and times of events within a cell change nothing.
    # The indicators watched, if not all, each with the level up to which it changes nothing.
    indicator_floors: tuple[tuple[str, float], ...] = ()
    counted: bool = True  # False if the number of events within those floors changes nothing.


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a source is built from, besides its risk model."""

    timeline: Timeline
    resources: Resources
    kappa: float = 0.0
    needs: Needs = Needs()
    # Sources that are given the same value spend their random numbers in the same way.
    typical_events: float | None = None


@dataclass(frozen=True, eq=False)
class Census:
    """Every outcome of a finite model, to be visited rather than drawn."""

    leads: np.ndarray  # One that selects each outcome in which something happens.
    probabilities: np.ndarray
    outcomes: int  # All of them, those in which nothing happens included.
    exact: bool  # Whether nothing is left to chance once the outcome is chosen.


class Source(ABC, Generic[E]):
    """Built from a risk schema and a `Setting`: quickly, and with pointers relative to the risk."""

    events: float  # The mean number drawn for a path.
    idle: bool = False  # Whether nothing can happen at all.
    event_nanoseconds: float = 2.5  # Roughly, for sizing chunks.
    lead: str | None = "largest_event"  # What the lead is spent on; None if it is not used.
    thinned: bool = False  # Whether it skips events that change nothing.
    census: Census | None = None
    warnings: Sequence[Notice] = ()

    @abstractmethod
    def sampler(self) -> Sampler[E]:
        """A function from a block and its paths' leads and weights to their events.

        Large tables are fetched here and not kept, since a sweep holds thousands of sources.
        """

    def conditional_sampler(self) -> Sampler[E] | None:
        """If the source can force paths over the observer's floor: a sampler that does so.

        It multiplies the paths' weights by the chance of what it forced.
        """
        return None


@dataclass(frozen=True, eq=False)
class Readout:
    """A deal's profile is `matrix` times these rows of the observer's features."""

    rows: np.ndarray
    matrix: np.ndarray


class Observer(Generic[E]):
    """Built from deals that share a simulation, and their timeline.

    It reduces each group of paths to features: weighted sums, one for each of its rows and each
    cell, that are 0 on a path where nothing happens.
    """

    rows: int
    readouts: list[Readout]  # One for each deal; deals that can share an object do.
    needs: Needs = Needs()
    path_nanoseconds: float  # Roughly, for sizing chunks.
    # From a block, its events and its paths' weights, it fills features by row, cell and group.
    # Unless its last argument is empty, it adds the first deal's losses to those two histograms: at
    # the end of the deal's first year, and of its term.
    observe: Callable[[Block, E, np.ndarray, np.ndarray, np.ndarray], None]

    def losses(self, features: np.ndarray, histogram: np.ndarray) -> LossDistribution:
        """The first deal's losses at a horizon, from its mean features and histogram there."""
        return distribution_of(histogram)
