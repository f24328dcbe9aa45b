"""Draws of what ties events together: a chain's transitions, hidden states, and a copula."""

from typing import Any

import numpy as np

from models.copula import Copula
from models.risk import SemiMarkovRisk
from pricing_core.calibration.copula_structure import Structure
from pricing_core.calibration.copulas import fit_copula, rank
from pricing_core.calibration.hidden_states import HiddenMarkovChain, fit_with_losses
from pricing_core.calibration.history import DAY, LossHistory
from pricing_core.calibration.kept import KeptHiddenChain, KeptMoves, KeptRanks
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.sampler import sample_copula
from pricing_core.risk.laws.severity import resolve_law

# A simulated chain makes so many moves before its record starts.
_BURN_IN = 200


def draw_transitions(data: KeptMoves, rng: np.random.Generator) -> list[list[float]]:
    """Each row from its Dirichlet posterior, in which a move that was never seen is possible."""
    moves = np.array(data.moves)
    size = len(moves)
    matrix = np.where(moves.any(axis=1, keepdims=True), rng.gamma(moves + 1 / size), np.eye(size))
    return (matrix / matrix.sum(axis=1, keepdims=True)).tolist()


def draw_hidden_chain(
    data: KeptHiddenChain,
    family: str,
    spec: SemiMarkovRisk,
    rng: np.random.Generator,
    checkpoint: Checkpoint,
) -> dict[str, Any]:
    """The chain, refitted to a history that is simulated from it and dated to the day."""
    size = len(spec.states)
    moves = np.array(spec.transitions)
    edges = moves.cumsum(axis=1)[:, :-1]
    walk = [0]
    for uniform in rng.random(_BURN_IN + data.events):
        walk.append(int(edges[walk[-1]].searchsorted(uniform)))
    states = np.array(walk[-data.events :])
    rates = np.array([state.rate for state in spec.states])
    days = np.floor(np.append(0.0, rng.exponential(1 / rates[states[:-1]]).cumsum()) / DAY)
    uniforms = rng.random(data.events)
    losses = np.choose(states, [resolve_law(state.severity).isf(uniforms) for state in spec.states])
    history = LossHistory(losses, np.diff(days) * DAY, 0.0, [""], 0 * states)
    odds = (moves / moves.diagonal()[:, None])[~np.eye(size, dtype=bool)]
    start = np.append(rates, odds.clip(0.01, 100))
    chain = HiddenMarkovChain(history, size)
    return fit_with_losses(chain, start, data.threshold, checkpoint, family).spec.model_dump()


def draw_copula(
    data: KeptRanks, spec: Copula, rng: np.random.Generator, checkpoint: Checkpoint
) -> dict[str, Any]:
    """The copula, refitted to the ranks of events that are simulated from it."""
    copula = Archimedean.from_schema(spec, data.names)
    values = sample_copula(copula, len(data.names), data.events, int(rng.integers(2**63)))
    ranks = rank(data.names, values, checkpoint)
    return fit_copula("", Structure.of(copula), ranks, checkpoint).spec.model_dump()
