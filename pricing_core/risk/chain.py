"""A semi-Markov model's embedded chain, for both engines."""

from dataclasses import dataclass

import numpy as np

from models.risk import SemiMarkovRisk
from pricing_core.common.errors import InputError


@dataclass(frozen=True, eq=False)
class Chain:
    """The Markov chain of a semi-Markov model's states, without their waits or losses."""

    transitions: np.ndarray  # By state left and state entered. Rows sum to 1.
    initial: np.ndarray  # The probability of each state at the valuation.
    absorbing: np.ndarray  # By state: whether it is never left.


def resolve_chain(risk: SemiMarkovRisk) -> Chain:
    """The chain of a semi-Markov model. Error pointers are relative to `risk`."""
    transitions = np.array(risk.transitions, dtype=float)
    transitions /= transitions.sum(axis=1, keepdims=True)
    absorbing = np.array([state.absorbing for state in risk.states])
    if risk.initial is None:
        initial = np.zeros(len(absorbing))
        initial[~absorbing] = _stationary(transitions[~absorbing][:, ~absorbing])
    else:
        initial = np.array(risk.initial, dtype=float)
    return Chain(transitions, initial / initial.sum(), absorbing)


def _stationary(transitions: np.ndarray) -> np.ndarray:
    """The law that a transition leaves unchanged, given no absorption.

    It is the leading left eigenvector, and is not yet scaled to sum to 1.
    """
    values, vectors = np.linalg.eig(transitions.T)
    order = np.argsort(-values.real)
    if len(order) > 1 and values[order[0]].real - values[order[1]].real < 1e-10:
        raise InputError(
            "/initial",
            "This chain has no single stationary law to start from. Give `initial`, the "
            "probability of each state at the valuation.",
        )
    return np.abs(vectors[:, order[0]].real)
