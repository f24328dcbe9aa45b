"""What the Monte Carlo engine asks of a trigger kernel."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core.contract.terms import Contract
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import LossDistribution
from pricing_core.engines.monte_carlo.histogram import binned_distribution
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents

# The rows of path sums that kernels which follow each path's principal start with. They give the
# loss profile's first three rows and its `COUPON_SHORTFALL`, and its other rows follow from them.
ATTACHED, EXHAUSTED, LOST, COUPON_LOST = range(4)


@dataclass(frozen=True)
class LossRange:
    """Bounds on what a path that loses principal can lose, as fractions of that outstanding.

    Standard errors allow for such losses where a simulation has seldom drawn them.
    """

    least: float = 0.0
    most_in_one_event: float = 1.0
    most: float = 1.0

    @classmethod
    def of_outcomes(cls, losses: Iterable[float], principal: float, add_up: bool) -> Self:
        """The range where an event costs one of these fractions of face value, which may add up."""
        shares = [min(loss / principal, 1.0) for loss in losses if loss > 0] or [0.0]
        worst = max(shares)
        return cls(min(shares), worst, 1.0 if add_up and worst else worst)


@dataclass(frozen=True, eq=False)
class ProfileMap:
    """A contract's loss profile is `matrix` times the means of these rows of the path sums."""

    rows: np.ndarray
    matrix: np.ndarray
    loss_range: LossRange = LossRange()


class Breakdown(NamedTuple):
    """Further sums over each group's paths, for one contract's results by year and by peril.

    Each has no rows if it is not wanted.
    """

    # By year on risk and group: the weight of the paths that end it with less principal.
    by_year: np.ndarray = np.empty((0, 0))
    # By peril and group: the weighted fractions of face value written off by maturity.
    by_peril: np.ndarray = np.empty((0, 0))


class TriggerKernel(ABC):
    """Applies the rules of some contracts to a block of paths, and sums the outcome over groups.

    The outcome is the path sums: for each of `row_count` rows, each time step and each group of
    paths, the weighted total of a quantity that is 0 on a path where nothing happens. What the rows
    mean is up to the kernel, and `profile_maps` turns them into each contract's loss profile.

    It is built as `Kernel(shared_terms, contracts, timeline)`.
    """

    # The most contracts × time steps in a simulation that leave room for enough paths in a block.
    capacity: ClassVar[int] = 1_500

    row_count: int
    profile_maps: list[ProfileMap]  # One for each contract.
    skippable: SkippableEvents = SkippableEvents()
    columns: Columns = Columns.NONE
    path_nanoseconds: float  # The rough cost of one path, for cutting work into chunks.

    @abstractmethod
    def __init__(self, shared: Any, contracts: Sequence[Contract], timeline: Timeline) -> None: ...

    @staticmethod
    def shared_terms(contract: Contract) -> Hashable:
        """What contracts must agree on, to be served by one kernel."""
        return None

    @abstractmethod
    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        """Add the block's paths to `path_sums`, which starts at 0, by row, time step and group.

        `histograms` is empty unless the kernel has one contract, whose losses are added to it.
        So is `breakdown`, which also starts at 0.
        """

    def loses_once(self) -> bool:
        """Whether its only contract has at most one write-down on a path without diffusion."""
        return False

    def loss_distribution(self, means: np.ndarray, histogram: np.ndarray) -> LossDistribution:
        """The losses of the only contract at some horizon, from its rows' means and histogram."""
        return binned_distribution(histogram)


def principal_map(contract: Contract, place: int, row_count: int) -> ProfileMap:
    """The map of a kernel's contract number `place`, where each has `row_count` rows of its own.

    The rows start with the four above. The caller maps any further ones, and `COUPON_IMPAIRED`.
    """
    matrix = np.zeros((profile.ROWS, row_count))
    matrix[profile.ATTACHED, ATTACHED] = 1
    matrix[profile.EXHAUSTED, EXHAUSTED] = 1
    matrix[[profile.LOST, profile.PRINCIPAL_SHORTFALL], LOST] = 1
    matrix[profile.PRINCIPAL_IMPAIRED, [ATTACHED, LOST]] = contract.state.principal, -1
    matrix[profile.COUPON_SHORTFALL, COUPON_LOST] = 1
    return ProfileMap(row_count * place + np.arange(row_count), matrix)
