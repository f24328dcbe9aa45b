"""The Cramér-von Mises test of a copula (Genest, Rémillard and Beaudoin, 2009).

The statistic adds up the squared gaps between the empirical copula and the fitted one, at each
event. Its p-value comes from samples of the fitted copula, each of which is fitted afresh. To keep
that quick, the data and the samples alike are fitted here by inverting Kendall's τ.
"""

import numpy as np

from models.base import Notice
from models.diagnostics import StatisticalTest
from pricing_core.calibration.copula_structure import Structure
from pricing_core.calibration.ranking import FittedModel, Ranking
from pricing_core.calibration.sample import even_indices
from pricing_core.common.plan import Checkpoint
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.sampler import sample_copula

_MOST_EVENTS = 300
_REPLICATES = 199


def add_copula_tests(
    ranking: Ranking[FittedModel], names: list[str], values: np.ndarray, checkpoint: Checkpoint
) -> None:
    """Test the best nesting of each family or mix of families. Warn if the best of all fails."""
    tested = set()
    for model in ranking.models:
        structure = Structure.of(Archimedean.from_schema(model.spec, names))
        if structure._replace(nesting=()) not in tested:
            tested.add(structure._replace(nesting=()))
            model.tests.append(copula_test(structure, values, checkpoint))
    [test] = ranking.best.tests
    if test.p_value < 0.01:
        detail = (
            f"The data rejects `{ranking.best.name}`, the best copula tried (Cramér-von Mises p = "
            f"{test.p_value:.2g}). Try other `copula_families`, or `mixed_families`. Many tied "
            "values also cause this."
        )
        ranking.warnings.append(Notice(code="poor_copula_fit", detail=detail))


def copula_test(
    structure: Structure, values: np.ndarray, checkpoint: Checkpoint
) -> StatisticalTest:
    """Test whether a copula of this structure suits these values, given by indicator and event."""
    values = values[:, even_indices(values.shape[1], _MOST_EVENTS)]
    variables, events = values.shape
    # Tied values are put in a random order.
    shuffled = np.random.default_rng(0).random(values.shape)
    statistic, copula = _distance(structure, np.lexsort((shuffled, values)).argsort(axis=1))
    samples = sample_copula(copula, variables, events * _REPLICATES, 0)
    further = 1
    for sample in np.split(samples, _REPLICATES, axis=1):
        checkpoint()
        further += _distance(structure, sample.argsort(axis=1).argsort(axis=1))[0] >= statistic
    p_value = further / (_REPLICATES + 1)
    return StatisticalTest(name="cramer_von_mises", statistic=statistic, p_value=p_value)


def _distance(structure: Structure, ranks: np.ndarray) -> tuple[float, Archimedean]:
    """The statistic of some ranks, which count from 0, and the copula that was fitted to them."""
    variables, events = ranks.shape
    short = ranks.astype(np.int16)
    at_most = short[:, None, :] <= short[:, :, None]
    kendall = np.eye(variables)
    for i, j in zip(*np.triu_indices(variables, 1), strict=True):
        agreeing = np.count_nonzero(at_most[i] & at_most[j]) - events
        kendall[i, j] = kendall[j, i] = 4 * agreeing / (events * (events - 1)) - 1
    copula = structure.copula(structure.matching_thetas(kendall), variables)
    empirical = np.count_nonzero(at_most.all(axis=0), axis=1) / events
    gaps = empirical - copula.cdf((ranks + 1) / (events + 1))
    return float(gaps @ gaps), copula
