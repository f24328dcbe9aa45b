"""The whole decomposition, from checked inputs to the result."""

from collections.abc import Iterator

import numpy as np
from pydantic_core import to_json

from models.decomposition import DecompositionRequest, DecompositionResult, HazardScenario
from pricing_core.analyses.decomposition.bonds import ladder_bonds
from pricing_core.analyses.decomposition.distributions import describe_losses
from pricing_core.analyses.decomposition.ladder import Ladder
from pricing_core.analyses.decomposition.portfolio import BuildingPortfolio
from pricing_core.analyses.decomposition.split import LossSplit, PremiumParts, allocate, split_loss
from pricing_core.analyses.decomposition.warnings import ladder_warnings, premium_warnings
from pricing_core.common.plan import ENGINE_VERSION, Checkpoint

_BATCH = 5000


def result_lines(
    request: DecompositionRequest,
    portfolio: BuildingPortfolio,
    ladder: Ladder,
    checkpoint: Checkpoint,
) -> bytes:
    """Compute the decomposition, as lines of JSON.

    The first line is the result without its buildings. Each later line is a list of some of those.
    """
    split = split_loss(portfolio, ladder, checkpoint)
    parts = allocate(request, portfolio, ladder, split, checkpoint)
    loss, residual = describe_losses(split, ladder, request.simulation, checkpoint)
    bonds = ladder_bonds(request, ladder, split)
    premiums = parts.spread_cost + parts.residual_charge + parts.underwriting_gain
    spread_cost = sum(bond.spread_cost for bond in bonds)
    residual_charge = parts.residual_charge.sum()
    summary = DecompositionResult(
        total_premium=spread_cost + residual_charge + request.underwriting_gain,
        spread_cost=spread_cost,
        residual_charge=residual_charge,
        underwriting_gain=request.underwriting_gain,
        total_value=portfolio.values.sum(),
        expected_loss=parts.expected_loss.sum(),
        event_probability=ladder.level_reached[0],
        bonds=bonds,
        loss=loss,
        residual=residual,
        scenarios=_scenarios(ladder, split),
        buildings=[],
        engine_version=ENGINE_VERSION,
        warnings=[
            *portfolio.warnings,
            *ladder_warnings(ladder, split, bonds),
            *premium_warnings(portfolio.ids, premiums, portfolio.values),
        ],
    )
    batches = _building_batches(portfolio, parts, premiums, checkpoint)
    return b"\n".join([summary.model_dump_json().encode(), *batches])


def _scenarios(ladder: Ladder, split: LossSplit) -> list[HazardScenario]:
    return [
        HazardScenario(
            level=ladder.levels[index],
            probability=ladder.probability[index],
            return_period=1 / reached if reached else None,
            mean_loss=split.mean_loss[index],
            noise_std=np.sqrt(split.noise_variance[index]),
            payout=split.payout[index],
        )
        for index, reached in enumerate(ladder.level_reached)
    ]


def _building_batches(
    portfolio: BuildingPortfolio, parts: PremiumParts, premiums: np.ndarray, checkpoint: Checkpoint
) -> Iterator[bytes]:
    """Yield JSON lists of `BuildingPremium` rows.

    They are written from plain dictionaries, because making a model of each row would double a
    large job's time.
    """
    values = portfolio.values
    fields = {
        "id": np.array(portfolio.ids, dtype=object),
        "value": values,
        **vars(parts),
        "premium": premiums,
        "monthly_premium": premiums / 12,
        "premium_rate": np.divide(premiums, values, out=np.zeros(len(values)), where=values > 0),
    }
    for start in range(0, len(values), _BATCH):
        checkpoint()
        cells = (column[start : start + _BATCH].tolist() for column in fields.values())
        rows = [dict(zip(fields, row, strict=True)) for row in zip(*cells, strict=True)]
        yield to_json(rows)
