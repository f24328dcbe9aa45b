"""Choosing a copula's family and nesting by the likelihood of the ranks.

Ranks keep a poor margin from distorting the dependence. The standard errors allow for the ranks
being estimates themselves (Genest, Ghoudi and Rivest, 1995).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import special

from models.base import Notice
from models.copula import MAX_THETA, Copula, CopulaFamily, CopulaGroup
from models.diagnostics import RankCorrelation
from models.fit_data import Criterion
from pricing_core.calibration.copula_density import log_density
from pricing_core.calibration.likelihood import Estimate, Parameter, fitted_parameters, maximise
from pricing_core.calibration.ranking import Choice, Model, choose, not_converged
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.copulas.distribution import Archimedean

# Groups of indicators, by position.
Nesting = tuple[tuple[int, ...], ...]

_INDEPENDENCE = {"gumbel": 1.0, "clayton": 1e-4, "frank": 1e-4}
_EVERY_NESTING_UP_TO = 4
_NODES, _WEIGHTS = special.roots_sh_legendre(120)


@dataclass(frozen=True)
class Ranks:
    """A row of scores in (0, 1) for each named indicator, and Kendall's τ of each pair."""

    names: list[str]
    scores: np.ndarray
    kendall: np.ndarray


def rank(names: list[str], values: np.ndarray, checkpoint: Checkpoint) -> Ranks:
    """The ranks of a row of values for each indicator. Ties share their mean rank."""
    from scipy.stats import kendalltau, rankdata

    kendall = np.eye(len(names))
    for i, j in combinations(range(len(names)), 2):
        checkpoint()
        kendall[i, j] = kendall[j, i] = np.nan_to_num(kendalltau(values[i], values[j]).statistic)
    return Ranks(names, rankdata(values, axis=1) / (values.shape[1] + 1), kendall)


def choose_copula(
    ranks: Ranks, families: Sequence[CopulaFamily], criterion: Criterion, checkpoint: Checkpoint
) -> tuple[Choice[Model], list[RankCorrelation]]:
    """The ranked copulas, and the best one's rank correlations beside the data's."""
    attempts = {}
    for nesting in _nestings(ranks.kendall):
        groups = "".join(f" ({', '.join(ranks.names[i] for i in group)})" for group in nesting)
        for family in families:
            name = family + groups
            attempts[name] = partial(_fit, name, family, nesting, ranks, checkpoint)
    choice = choose(attempts, criterion, "copula", "/copula_families")
    pairs = _rank_correlations(choice.best.spec, ranks)
    return replace(choice, warnings=[*choice.warnings, *_mismatches(pairs)]), pairs


def kendall_of(family: str, theta: float) -> float:
    """Kendall's τ of a pair."""
    if family == "gumbel":
        return 1 - 1 / theta
    if family == "clayton":
        return theta / (theta + 2)
    reach = min(theta, 60.0)
    debye = reach / theta * (_WEIGHTS @ (1 / special.exprel(reach * _NODES)))
    return 1 - 4 * (1 - debye) / theta


def spearman_of(family: str, theta: float) -> float:
    """Spearman's ρ of a pair, integrated on one side of the diagonal, where it is smooth."""
    u = _NODES[:, None]
    below = Archimedean(family, theta, (0, 1)).cdf(np.broadcast_arrays(u, u * _NODES))
    return float(24 * _WEIGHTS @ (u * below) @ _WEIGHTS - 3)


def _theta_for(family: str, kendall: float) -> float:
    thetas = _INDEPENDENCE[family] + np.geomspace(0.05, 200, 40)
    return float(np.interp(kendall, [kendall_of(family, theta) for theta in thetas], thetas))


def _nestings(kendall: np.ndarray) -> list[Nesting]:
    """Every nesting of a few indicators; of more, each stage of clustering them by τ."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    size = len(kendall)
    if size <= _EVERY_NESTING_UP_TO:
        partitions = list(_partitions(list(range(size))))
    else:
        cuts = cut_tree(linkage(np.maximum(1 - kendall[np.triu_indices(size, 1)], 0), "average"))
        partitions = [[np.flatnonzero(cut == i).tolist() for i in set(cut)] for cut in cuts.T]
    nestings = {
        tuple(sorted(tuple(block) for block in blocks if 1 < len(block) < size))
        for blocks in partitions
    }
    return sorted(nestings)


def _partitions(items: list[int]) -> Iterator[list[list[int]]]:
    if not items:
        yield []
        return
    for blocks in _partitions(items[1:]):
        yield [[items[0]], *blocks]
        for index, block in enumerate(blocks):
            yield [*blocks[:index], [items[0], *block], *blocks[index + 1 :]]


def _fit(
    name: str, family: CopulaFamily, nesting: Nesting, ranks: Ranks, checkpoint: Checkpoint
) -> Model:
    """The search is over the outer theta, and each group's excess over it."""
    size, least = len(ranks.names), _INDEPENDENCE[family]
    alone = [i for i in range(size) if not any(i in group for group in nesting)]

    def thetas(values: np.ndarray) -> np.ndarray:
        return np.append(values[0], values[0] + values[1:])

    def terms(values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        checkpoint()
        outer, *inner = thetas(values)
        if outer < least or values.min() < 0 or max([outer, *inner]) > MAX_THETA + 1:
            return np.full(scores.shape[1], -np.inf)
        blocks = [(scores[list(group)], theta) for group, theta in zip(nesting, inner, strict=True)]
        return log_density(family, outer, blocks + [(scores[[i]], outer) for i in alone])

    apart = ~np.eye(size, dtype=bool)
    within = []
    for group in nesting:
        cells = np.ix_(group, group)
        within.append(_theta_for(family, ranks.kendall[cells][apart[cells]].mean()))
        apart[cells] = False
    outer = _theta_for(family, ranks.kendall[apart].mean())
    parameters = [Parameter("theta", outer, least, MAX_THETA, unit=max(outer, 1) / 2)] + [
        Parameter(f"groups.{index}.theta", max(theta - outer, 0.05), 0, MAX_THETA, unit=theta / 2)
        for index, theta in enumerate(within)
    ]
    found = maximise(lambda values: terms(values, ranks.scores).sum(), parameters, checkpoint)
    estimates = np.minimum(thetas(found.values), MAX_THETA)
    if found.root is not None and found.root.size:
        found = replace(found, root=_allow_for_ranks(found, found.root, terms, ranks.scores))
    # Independence is an answer, not a failure. A group that adds nothing is no nesting.
    independent = found.at_bound[:1] == ("theta",) and estimates[0] < least + 1e-6
    converged = found.root is not None and len(found.at_bound) == independent
    warnings = [] if converged else [not_converged(name, found)]
    if independent:
        detail = (
            "The outer theta is at its lower limit, independence, and so has no standard error. "
            "These copulas cannot express negative dependence."
        )
        warnings.append(Notice(code="no_dependence", detail=detail))
    groups = [
        CopulaGroup(members=[ranks.names[i] for i in group], theta=theta)
        for group, theta in zip(nesting, estimates[1:], strict=True)
    ]
    errors = np.nan_to_num(found.std_errors(thetas)) * converged
    return Model(
        name=name,
        spec=Copula(family=family, theta=estimates[0], groups=groups or None),
        parameters=fitted_parameters(found.names, estimates, errors),
        log_likelihood=found.log_likelihood,
        free=len(parameters),
        observations=ranks.scores.shape[1],
        converged=converged,
        listed=False,
        warnings=warnings,
    )


def _allow_for_ranks(
    found: Estimate,
    root: np.ndarray,
    terms: Callable[[np.ndarray, np.ndarray], np.ndarray],
    scores: np.ndarray,
) -> np.ndarray:
    """The root of the covariance, widened by each event's effect on the others' ranks."""
    centre, size = terms(found.values, scores), scores.shape[1]
    slopes = (
        np.array([terms(found.values + step, scores) - centre for step in 1e-5 * root.T]) / 1e-5
    )
    effects = np.zeros_like(slopes)
    for index, row in enumerate(scores):
        nudged, step = scores.copy(), 1e-6 * np.minimum(row, 1 - row)
        nudged[index] += step
        order = np.argsort(-row, kind="stable")
        pull = (slopes * (terms(found.values, nudged) - centre) / step)[:, order]
        at_or_above = np.searchsorted(-row[order], -row, side="right") - 1
        effects += np.cumsum(pull, axis=1)[:, at_or_above] / size
    extra = size * np.atleast_2d(np.cov(effects))
    if not np.isfinite(extra).all():
        return root
    return root @ np.linalg.cholesky(np.eye(len(extra)) + extra)


def _rank_correlations(copula: Copula, ranks: Ranks) -> list[RankCorrelation]:
    spearman, size, pairs = np.nan_to_num(np.corrcoef(ranks.scores)), ranks.scores.shape[1], []
    for (i, first), (j, second) in combinations(enumerate(ranks.names), 2):
        shared = (group for group in copula.groups or () if {first, second} <= set(group.members))
        theta = next((group.theta for group in shared), copula.theta)
        kendall = ranks.kendall[i, j]
        pairs.append(
            RankCorrelation(
                first=first,
                second=second,
                kendall=kendall,
                # Fieller, Hartley and Pearson's variance for the inverse hyperbolic tangent of τ.
                kendall_std_error=max(1 - kendall**2, 0) * math.sqrt(0.437 / (size - 4)),
                fitted_kendall=kendall_of(copula.family, theta),
                spearman=spearman[i, j],
                fitted_spearman=spearman_of(copula.family, theta),
            )
        )
    return pairs


def _mismatches(pairs: list[RankCorrelation]) -> list[Notice]:
    return [
        Notice(
            code="rank_correlation_mismatch",
            detail=f"Kendall's τ of {pair.first!r} and {pair.second!r} is {pair.kendall:.2f} in "
            f"the data but {pair.fitted_kendall:.2f} under the fit. No copula tried describes "
            "this pair well.",
        )
        for pair in pairs
        if abs(pair.kendall - pair.fitted_kendall) > max(3 * pair.kendall_std_error, 0.03)
    ]
