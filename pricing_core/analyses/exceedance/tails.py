"""Which moments of a year's loss exist. A simulation is always finite, so it cannot tell."""

import math

import numpy as np

from models import severity as laws
from models.risk import CompoundRisk, Risk, SemiMarkovRisk


def tail_index(risk: Risk) -> float:
    """The annual loss has finite moments of every order below this, and of no other."""
    if isinstance(risk, CompoundRisk):
        return _of_severity(risk.severity)
    if isinstance(risk, SemiMarkovRisk):
        return min(_of_severity(risk.states[index].severity) for index in _entered(risk))
    return math.inf


def _of_severity(severity: laws.Severity) -> float:
    if isinstance(severity, laws.Gev | laws.Gpd | laws.Spliced) and severity.shape > 0:
        return 1 / severity.shape
    if isinstance(severity, laws.Burr):
        return severity.c * severity.k
    return math.inf


def _entered(risk: SemiMarkovRisk) -> np.ndarray:
    """The states that some event can enter."""
    moves = np.array(risk.transitions) > 0
    starts = np.ones(len(moves), bool) if risk.initial is None else np.array(risk.initial) > 0
    entered = moves[starts].any(axis=0)
    for _ in moves:
        entered |= moves[entered].any(axis=0)
    return np.flatnonzero(entered)
