"""The law of an event table's loss, where each event's is its exposure times a Beta variable.

That law is a mixture with a term for every event, which is too slow to evaluate on a lattice. So
its survival function is fitted once, by polynomials in the logarithm of the loss. The range is
halved again and again, and each event's term is evaluated only until a piece is short enough to
fit it.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pricing_core.contract.ties import to_reach
from pricing_core.engines.exact.event_law import EventLaw, discrete_law
from pricing_core.risk.loss_tables.event_table import EventTable

# The error allowed in the survival function, and the rough cost of each event in fitting it.
FIT_ERROR = 2e-10
EVENT_SECONDS = 1e-4

_DEGREE = 19
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
# From a piece's Chebyshev terms to those of its lower half, and of its upper half.
_TO_HALVES = [chebyshev.chebvander((_NODES + end) / 2, _DEGREE).T @ _TO_TERMS for end in (-1, 1)]
# The fit reaches down this far in the logarithm, from the greatest exposure.
_RANGE = 128.0
# A narrower piece than this, in the logarithm, is allowed more error in proportion. It moves little
# mass, and rounding would keep it from ever settling beside an exposure.
_NARROW = 1e-4
# So few losses, which are a trigger's own levels, are evaluated term by term.
_FEW_LOSSES = 16
# The exposures of events whose second shape is under this are kinks in the law.
_SMOOTH_SHAPE = 3


@lru_cache(maxsize=4)
def uncertain_law(table: EventTable) -> EventLaw:
    """The law of the loss of an event drawn from a table, some of whose losses are uncertain."""
    chances = table.rates / table.rates.sum()
    uncertain = table.alphas > 0
    terms = chances, table.exposures, table.alphas, table.betas
    mixture = _BetaMixture(*(each[uncertain] for each in terms))
    chances[uncertain] *= mixture.whole
    atoms = discrete_law(table.exposures, chances)
    kinks = np.unique(table.exposures[uncertain & (table.betas < _SMOOTH_SHAPE)]).tolist()
    return EventLaw(atoms.values, atoms.masses, mixture.above, kinks)


class _BetaMixture:
    """The part of some events' law that lies short of their whole exposures."""

    def __init__(
        self, chances: np.ndarray, exposures: np.ndarray, alphas: np.ndarray, betas: np.ndarray
    ) -> None:
        self._chances = chances
        self._exposures = exposures
        self._alphas = alphas
        self._betas = betas
        self._top = exposures.max()
        # By event: the chance of a loss that is tied with its exposure, which counts as an atom.
        whole = special.betainc(betas, alphas, 1 - to_reach(1.0))
        self.whole = whole * (whole > FIT_ERROR / 100)

    def above(self, losses: np.ndarray) -> np.ndarray:
        """The probability of a loss above each of these, in an array of any shape."""
        if losses.size <= _FEW_LOSSES:
            terms = self._terms(np.arange(len(self._chances)), losses.reshape(1, -1))
            return terms.sum(axis=0).reshape(losses.shape)
        starts, widths, terms = self._pieces
        logs = np.log(losses / self._top).clip(-_RANGE, 0.0)
        pieces = starts.searchsorted(logs, "right") - 1
        twice = 4 * (logs - starts[pieces]) / widths[pieces] - 2
        # Clenshaw's recurrence, which needs only one term of each piece at a time.
        current = later = np.zeros(losses.shape)
        for row in terms[:0:-1]:
            current, later = row[pieces] + twice * current - later, current
        fitted = np.maximum(terms[0][pieces] + twice / 2 * current - later, 0.0) * (logs < 0)
        return np.where(losses > 0, fitted, (self._chances * (1 - self.whole)).sum())

    def _terms(self, events: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Each of these events' part in the probability above each loss in its row."""
        own = events[:, None]
        ratios = (losses / self._exposures[own]).clip(0.0, 1.0)
        below = special.betainc(self._alphas[own], self._betas[own], ratios)
        return self._chances[own] * np.maximum(1 - below - self.whole[own], 0.0)

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each piece's start and width in the logarithm, and its Chebyshev terms in a column."""
        tolerances = FIT_ERROR / 2 * np.maximum(self._chances, self._chances.mean())
        width = _RANGE
        starts = np.array([-_RANGE])
        sums = np.zeros((1, _DEGREE + 1))  # By piece: the terms of the events that it fits.
        # The pairs of an event and a piece that is yet to fit it.
        events = np.arange(len(self._chances))
        pieces = np.zeros(len(events), int)
        done = []
        while len(starts):
            losses = self._top * np.exp(starts[:, None] + width * (_NODES + 1) / 2)
            allowed = tolerances[events] * max(_NARROW / width, 1.0)
            terms, fits = self._fit(events, losses[pieces], allowed)
            np.add.at(sums, pieces[fits], terms[fits])
            is_open = np.bincount(pieces[~fits], minlength=len(starts)) > 0
            done.append((starts[~is_open], np.full((~is_open).sum(), width), sums[~is_open]))
            width /= 2
            lower = (np.cumsum(is_open) - 1)[pieces[~fits]]
            pieces = np.append(lower, lower + is_open.sum())
            events = np.tile(events[~fits], 2)
            starts = np.append(starts[is_open], starts[is_open] + width)
            sums = np.vstack([sums[is_open] @ half for half in _TO_HALVES])
        starts, widths, sums = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(starts)
        return starts[order], widths[order], np.ascontiguousarray(sums[order].T)

    def _fit(
        self, events: np.ndarray, losses: np.ndarray, allowed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Chebyshev terms of each event at its row of nodes, and whether they are enough."""
        first, last = self._terms(events, losses[:, [0, -1]]).T
        terms = np.zeros(losses.shape)
        # A term never rises, so one whose ends nearly agree is a straight line between them.
        terms[:, 0] = (first + last) / 2
        terms[:, 1] = (last - first) / 2
        falls = first - last > allowed
        terms[falls] = self._terms(events[falls], losses[falls]) @ _TO_TERMS
        return terms, np.abs(terms[:, -4:]).sum(axis=1) <= allowed / 4
