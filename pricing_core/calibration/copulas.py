"""Choosing a copula's family and nesting by the likelihood of the ranks.

Ranks keep a poor margin from distorting the dependence. The standard errors allow for the ranks
being estimates themselves (Genest, Ghoudi and Rivest, 1995).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from models.base import Notice
from models.copula import MAX_THETA, Copula, CopulaFamily, CopulaGroup
from models.diagnostics import RankCorrelation
from models.fit_data import Criterion
from pricing_core.calibration.copula_density import log_density
from pricing_core.calibration.copula_structure import (
    INDEPENDENCE,
    Nesting,
    Structure,
    kendall_tau,
    spearman_rho,
)
from pricing_core.calibration.kept import KeptRanks
from pricing_core.calibration.likelihood import Parameter, maximise
from pricing_core.calibration.ranking import (
    FittedModel,
    Ranking,
    convergence_warnings,
    fit_and_rank,
)
from pricing_core.calibration.sample import even_indices
from pricing_core.common.plan import Checkpoint

_EVERY_NESTING_UP_TO = 4
# The error of Kendall's τ compares every two of at most this many events.
_MOST_COMPARED = 500


@dataclass(frozen=True)
class Ranks:
    """The ranks of each indicator's values, and Kendall's τ of each pair of indicators.

    `uniforms` holds the pseudo-observations rank / (n + 1), with a row for each indicator and a
    column for each of the n events.
    """

    names: list[str]
    uniforms: np.ndarray
    kendall: np.ndarray


def rank(names: list[str], values: np.ndarray, checkpoint: Checkpoint) -> Ranks:
    """Rank each indicator's row of values. Ties share their mean rank."""
    from scipy.stats import kendalltau, rankdata

    kendall = np.eye(len(names))
    for i, j in combinations(range(len(names)), 2):
        checkpoint()
        kendall[i, j] = kendall[j, i] = np.nan_to_num(kendalltau(values[i], values[j]).statistic)
    return Ranks(names, rankdata(values, axis=1) / (values.shape[1] + 1), kendall)


def fit_copulas(
    ranks: Ranks,
    families: Sequence[CopulaFamily],
    criterion: Criterion,
    checkpoint: Checkpoint,
    mixed: bool = False,
) -> tuple[Ranking[FittedModel], list[RankCorrelation]]:
    """Rank every family with every nesting, and compare the best's correlations with the data's.

    If `mixed`, pairs of the other families are tried inside a Frank copula too.
    """
    candidates = {}
    for nesting in _nestings(ranks.kendall):
        groups = "".join(f" ({', '.join(ranks.names[i] for i in group)})" for group in nesting)
        for family in families:
            candidates[family + groups] = Structure(family, nesting, family)
            if mixed and family != "frank" and {len(group) for group in nesting} == {2}:
                candidates[f"frank with {family}{groups}"] = Structure("frank", nesting, family)

    def fit_one(name: str) -> FittedModel:
        return fit_copula(name, candidates[name], ranks, checkpoint)

    ranking = fit_and_rank(candidates, fit_one, criterion, "/copula_families", "copula")
    pairs = _rank_correlations(ranking.best.spec, ranks)
    ranking.warnings.extend(_mismatch_warnings(pairs))
    kept = KeptRanks(names=ranks.names, events=ranks.uniforms.shape[1])
    return replace(ranking, kept=kept), pairs


def _nestings(kendall: np.ndarray) -> list[Nesting]:
    """The nestings to try: all of them for a few indicators, else each stage of clustering by τ."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    size = len(kendall)
    # A labelling gives each indicator the number of its group.
    if size <= _EVERY_NESTING_UP_TO:
        labellings = product(range(size), repeat=size)
    else:
        distances = np.maximum(1 - kendall[np.triu_indices(size, 1)], 0)
        labellings = cut_tree(linkage(distances, "average")).T
    nestings = set()
    for labels in labellings:
        groups = [tuple(i for i in range(size) if labels[i] == label) for label in set(labels)]
        nestings.add(tuple(sorted(group for group in groups if 1 < len(group) < size)))
    return sorted(nestings)


def fit_copula(
    name: str, structure: Structure, ranks: Ranks, checkpoint: Checkpoint
) -> FittedModel:
    """Fit the thetas of a copula with this structure.

    The outer theta sets the least that a group's may be, so the search is over the outer theta and
    each group's excess over that least.
    """
    family, nesting, inner_family = structure
    least = INDEPENDENCE[family]
    alone = structure.ungrouped(len(ranks.names))
    pair_family = inner_family if structure.is_mixed else None

    def thetas(values: np.ndarray) -> np.ndarray:
        floor = structure.least_inner_theta(max(values[0], least / 2))
        return np.append(values[0], floor + values[1:])

    def log_densities(values: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """The log-density at each event, or −inf if the thetas are out of range."""
        checkpoint()
        outer, *inner = thetas(values)
        if outer < least or values.min() < 0 or max([outer, *inner]) > MAX_THETA + 1:
            return np.full(uniforms.shape[1], -np.inf)
        groups = [
            (uniforms[list(group)], theta) for group, theta in zip(nesting, inner, strict=True)
        ]
        groups += [(uniforms[[i]], outer) for i in alone]
        return log_density(family, outer, groups, pair_family)

    outer, *within = structure.matching_thetas(ranks.kendall)
    floor = structure.least_inner_theta(outer)
    parameters = [Parameter("theta", outer, least, MAX_THETA, unit=max(outer, 1) / 2)] + [
        Parameter(
            f"groups.{index}.theta",
            max(theta - floor, 0.05),
            0,
            MAX_THETA,
            unit=max(theta, 0.1) / 2,
        )
        for index, theta in enumerate(within)
    ]
    mle = maximise(
        lambda values: log_densities(values, ranks.uniforms).sum(), parameters, checkpoint
    )
    if mle.covariance_root is not None and mle.covariance_root.size:
        root = _allow_for_ranks(mle.values, mle.covariance_root, log_densities, ranks.uniforms)
        mle = replace(mle, covariance_root=root)
    mle = mle.transform(thetas)
    estimates = np.minimum(mle.values, MAX_THETA)
    # The outer theta may end at independence. Any other limit is a failure: a group whose theta
    # equals the outer one is not a group at all.
    at_independence = mle.at_bound[:1] == ("theta",) and estimates[0] < least + 1e-6
    converged = mle.covariance_root is not None and len(mle.at_bound) == at_independence
    warnings = convergence_warnings(name, mle, converged)
    if at_independence:
        detail = (
            "The outer theta ended on a bound: it is at its lower limit, independence, and so has "
            "no standard error. These copulas cannot express negative dependence."
        )
        warnings.append(Notice(code="no_dependence", detail=detail))
    groups = [
        CopulaGroup(members=[ranks.names[i] for i in group], theta=theta, family=pair_family)
        for group, theta in zip(nesting, estimates[1:], strict=True)
    ]
    return FittedModel.from_mle(
        replace(mle, values=estimates),
        converged=converged,
        name=name,
        spec=Copula(family=family, theta=estimates[0], groups=groups or None),
        observations=ranks.uniforms.shape[1],
        show_spec=False,
        warnings=warnings,
    )


def _allow_for_ranks(
    values: np.ndarray,
    root: np.ndarray,
    log_densities: Callable[[np.ndarray, np.ndarray], np.ndarray],
    uniforms: np.ndarray,
) -> np.ndarray:
    """Widen the covariance's square root for each event's effect on the others' ranks.

    `log_densities(values, uniforms)` gives the log-density at each event, and their sum is greatest
    at `values`.
    """
    centre = log_densities(values, uniforms)
    size = uniforms.shape[1]
    slopes = (
        np.array([log_densities(values + step, uniforms) - centre for step in 1e-5 * root.T]) / 1e-5
    )
    effects = np.zeros_like(slopes)
    for index, row in enumerate(uniforms):
        nudged = uniforms.copy()
        step = 1e-6 * np.minimum(row, 1 - row)
        nudged[index] += step
        order = np.argsort(-row, kind="stable")
        influence = (slopes * (log_densities(values, nudged) - centre) / step)[:, order]
        at_or_above = np.searchsorted(-row[order], -row, side="right") - 1
        effects += np.cumsum(influence, axis=1)[:, at_or_above] / size
    extra = size * np.atleast_2d(np.cov(effects))
    if not np.isfinite(extra).all():
        return root
    return root @ np.linalg.cholesky(np.eye(len(extra)) + extra)


def _rank_correlations(copula: Copula, ranks: Ranks) -> list[RankCorrelation]:
    """Kendall's τ and Spearman's ρ of each pair, in the data and under the copula."""
    spearman = np.nan_to_num(np.corrcoef(ranks.uniforms))
    pairs = []
    for (i, first), (j, second) in combinations(enumerate(ranks.names), 2):
        shared = (group for group in copula.groups or () if {first, second} <= set(group.members))
        family, theta = next(
            ((group.family or copula.family, group.theta) for group in shared),
            (copula.family, copula.theta),
        )
        kendall = ranks.kendall[i, j]
        pairs.append(
            RankCorrelation(
                first=first,
                second=second,
                kendall=kendall,
                kendall_std_error=_kendall_error(kendall, ranks.uniforms[[i, j]]),
                fitted_kendall=kendall_tau(family, theta),
                spearman=spearman[i, j],
                fitted_spearman=spearman_rho(family, theta),
            )
        )
    return pairs


def _kendall_error(kendall: float, pair: np.ndarray) -> float:
    """The standard error of Kendall's τ of the two rows of `pair`, as the larger of two estimates.

    Fieller, Hartley and Pearson's is steady in small samples, but too small if the dependence lies
    in one tail. Hoeffding's, from how each event agrees with the others, holds for any copula.
    """
    size = pair.shape[1]
    first, second = pair[:, even_indices(size, _MOST_COMPARED)]
    agreement = np.sign(np.subtract.outer(first, first) * np.subtract.outer(second, second))
    by_event = agreement.sum(axis=1) / (len(first) - 1)
    hoeffding = 2 * by_event.std(ddof=1) / math.sqrt(size - 4)
    return max((1 - kendall**2) * math.sqrt(0.437 / (size - 4)), float(hoeffding))


def _mismatch_warnings(pairs: list[RankCorrelation]) -> list[Notice]:
    """Warn of each pair whose Kendall's τ the fitted copula misses by more than chance."""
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
