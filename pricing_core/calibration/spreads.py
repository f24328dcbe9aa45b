"""The `spread` fit: market models refitted to deals, by least squares on the spreads' logarithms.

That is maximum likelihood when each quote is off by a lognormal factor, and it lets a 3% deal count
as much as a 20% one.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from models.base import Notice
from models.calibration import CalibrationResult
from models.diagnostics import DealPoint, Diagnostics, SpreadErrors
from models.fits import SpreadFit
from models.spreads import LaneSpread, MultipleSpread, WangSpread
from pricing_core.calibration.inputs import LEAST_VALUES, FitInputs, InputSeries
from pricing_core.calibration.likelihood import FitError, fitted_parameters
from pricing_core.calibration.pairing import read_paired
from pricing_core.calibration.ranking import (
    FittedModel,
    PreparedFit,
    backquoted,
    build_result,
    few_observations,
    fit_and_rank,
)
from pricing_core.calibration.sample import even_indices
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.market.spreads import lane_spread, wang_load

MAX_DEALS = 20_000

_SPECS: dict[str, Any] = {"wang": WangSpread, "lane": LaneSpread, "multiple": MultipleSpread}
_LIMITS = {
    "wang": {"market_price_of_risk": (-10.0, 10.0), "degrees_of_freedom": (0.1, 1000.0)},
    "lane": {"gamma": (0.0, 1000.0), "alpha": (0.0, 10.0), "beta": (0.0, 10.0)},
    "multiple": {"multiple": (1e-6, 1e6)},
}
_NODES, _WEIGHTS = special.roots_sh_legendre(24)
# Quoted figures are rounded, so one may pass another by this factor.
_ROUNDING = 1.02


@dataclass(frozen=True)
class _Deals:
    """The spread, expected loss and attachment probability of each deal, as fractions.

    `curves` has a row for each deal: its probability of losing more than each fraction of principal
    in the quadrature nodes `_NODES`.
    """

    spread: np.ndarray
    expected_loss: np.ndarray
    attachment: np.ndarray
    curves: np.ndarray

    def price(self, type: str, **fields: float) -> np.ndarray:
        """Each deal's spread under the model whose spec has these fields."""
        if type == "wang":
            return wang_load(self.curves, **fields) @ _WEIGHTS
        if type == "lane":
            return lane_spread(self.expected_loss, self.attachment, **fields)
        return fields["multiple"] * self.expected_loss


def prepare_spread(fit: SpreadFit, inputs: FitInputs) -> PreparedFit:
    """Read and check the data of a `spread` fit."""
    deals, warnings = _read_deals(fit, inputs)
    possible = list(_SPECS) if fit.attachment_probability else ["multiple"]
    names = fit.models or possible
    if set(names) - set(possible):
        raise InputError(
            "/attachment_probability", "`wang` and `lane` need each deal's attachment probability."
        )
    size = len(deals.spread)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        ranking = fit_and_rank(names, partial(_fit, deals, checkpoint), fit.criterion, "/spread")
        errors = []
        for model in ranking.models:
            errors.append(_errors(deals, model.spec, refitted=True))
            if model.name != "multiple":
                errors.append(_errors(deals, _SPECS[model.name](type=model.name), refitted=False))
        fitted = deals.price(**dict(ranking.best.spec))
        points = [
            DealPoint(
                expected_loss=deals.expected_loss[i], spread=deals.spread[i], fitted=fitted[i]
            )
            for i in np.argsort(deals.expected_loss, kind="stable")[even_indices(size, 500)]
        ]
        diagnostics = Diagnostics(spread_errors=errors, deals=points)
        return build_result("spread", [ranking], diagnostics, warnings)

    return PreparedFit(compute, 0.05 + 3e-4 * size)


def _read_deals(fit: SpreadFit, inputs: FitInputs) -> tuple[_Deals, list[Notice]]:
    """Read the deals, and check that each one's figures are fractions in a possible order."""
    fields = ("spread", "expected_loss", "attachment_probability", "exhaustion_probability")
    sources = {f"/{name}": getattr(fit, name) for name in fields if getattr(fit, name)}
    found = {item.pointer[1:]: item for item in read_paired(sources, inputs)}
    spread = found["spread"].values
    loss = found["expected_loss"].values
    if not LEAST_VALUES <= len(spread) <= MAX_DEALS:
        raise InputError(
            "/spread", f"Give from {LEAST_VALUES} to {MAX_DEALS:,} deals, not {len(spread):,}."
        )
    for name, item in found.items():
        item.refuse(
            item.values >= 1,
            "Give a fraction below 1. Set `scale` to 0.01 for percentages, or to 0.0001 for basis "
            "points.",
        )
        least = 0 if name == "exhaustion_probability" else 1e-12
        item.refuse(item.values < least, "Give a positive fraction, or leave the deal out.")
    attachment = loss
    if "attachment_probability" in found:
        given = found["attachment_probability"]
        given.refuse(given.values * _ROUNDING < loss, _out_of_order("at least"))
        attachment = np.maximum(given.values, loss)
    curves = _loss_curves(attachment, loss, found.get("exhaustion_probability"))
    warnings = few_observations(len(spread), "deals")
    multiple = np.median(spread / loss)
    if not 1 <= multiple <= 50:
        detail = (
            f"The median spread is {multiple:.3g} times the expected loss. Check that both are "
            "fractions, and that the spread includes the expected loss."
        )
        warnings.append(Notice(code="unusual_multiple", detail=detail))
    return _Deals(spread, loss, attachment, curves), warnings


def _out_of_order(relation: str) -> str:
    return f"This probability must be {relation} the deal's expected loss. Check both, and `scale`."


def _loss_curves(attachment: np.ndarray, loss: np.ndarray, given: InputSeries | None) -> np.ndarray:
    """Each deal's loss exceedance curve at the quadrature nodes, with its expected loss as area.

    It is a power curve from the attachment probability down to the exhaustion probability. If that
    is not `given`, the curve is a straight line, unless that would pass below 0.
    """
    exhaustion = np.maximum(2 * loss - attachment, 0)
    if given is not None:
        given.refuse(given.values > loss * _ROUNDING, _out_of_order("at most"))
        exhaustion = np.minimum(given.values, loss)
    drop = attachment - exhaustion
    power = np.maximum(drop / np.maximum(loss - exhaustion, 1e-300) - 1, 0)
    shapes = (1 - _NODES) ** np.minimum(power, 100)[:, None]
    # Scaled by the same quadrature that prices it, each curve has exactly its expected loss.
    heights = (loss - exhaustion) / (shapes @ _WEIGHTS)
    return exhaustion[:, None] + heights[:, None] * shapes


def _fit(deals: _Deals, checkpoint: Checkpoint, name: str) -> FittedModel:
    """Fit the named spread model by least squares on the logarithms of the spreads."""
    from scipy.optimize import least_squares

    logs = np.log(deals.spread)
    size = len(deals.spread)
    limits = dict(_LIMITS[name])
    fields = {"multiple": math.exp(np.mean(logs - np.log(deals.expected_loss)))}
    if name != "multiple":
        fields = _SPECS[name](type=name).model_dump(exclude={"type"})
        if np.ptp(np.log(deals.attachment)) < 1e-3:
            raise FitError("it needs deals whose attachment probabilities differ")
    warnings = []
    if name == "lane" and np.ptp(deals.expected_loss / deals.attachment) < 1e-3:
        del limits["beta"]
        detail = "Every deal has the same conditional expected loss, so `beta` keeps its default."
        warnings.append(Notice(code="parameter_not_fitted", detail=detail))

    def residuals(values: np.ndarray) -> np.ndarray:
        checkpoint()
        spreads = deals.price(name, **fields | dict(zip(limits, values, strict=True)))
        return np.log(np.maximum(spreads, 1e-300)) - logs

    low, high = np.array(list(limits.values())).T
    start = np.clip([fields[field] for field in limits], low, high)
    found = least_squares(
        residuals, start, bounds=(low, high), x_scale="jac", ftol=1e-12, xtol=1e-12
    )
    information = found.jac.T @ found.jac
    norms = np.sqrt(np.diag(information))
    at_bound = list(compress(limits, (found.x <= low + 1e-6) | (found.x >= 0.99 * high)))
    converged = bool(
        found.success
        and not at_bound
        and norms.min() > 0
        and np.linalg.cond(information / np.outer(norms, norms)) < 1e10
    )
    errors = np.zeros(len(limits))
    if converged:
        errors = np.sqrt(
            np.diag(np.linalg.inv(information)) * 2 * found.cost / (size - len(limits))
        )
    else:
        bound = (
            f" The fit ended on a bound, at the limit of {backquoted(at_bound)}."
            if at_bound
            else ""
        )
        detail = (
            f"These deals do not settle the `{name}` parameters.{bound} They are the best found, "
            "with no standard errors. Prefer a simpler model, or give more deals."
        )
        warnings.append(Notice(code="not_converged", detail=detail))
    variance = max(2 * found.cost / size, 1e-16)  # Closer than this, every fit is perfect.
    return FittedModel(
        name=name,
        spec=_SPECS[name](type=name, **fields | dict(zip(limits, found.x.tolist(), strict=True))),
        parameters=fitted_parameters(list(limits), found.x, errors),
        log_likelihood=float(-size / 2 * (math.log(2 * math.pi * variance) + 1) - logs.sum()),
        free_parameters=len(limits) + 1,
        observations=size,
        converged=converged,
        warnings=warnings,
    )


def _errors(deals: _Deals, spec: Any, refitted: bool) -> SpreadErrors:
    """How far a spread model's prices are from the deals' quoted spreads."""
    residuals = deals.price(**dict(spec)) - deals.spread
    return SpreadErrors(
        model=spec.type,
        refitted=refitted,
        root_mean_square_error=math.sqrt(np.mean(residuals**2)),
        median_relative_error=np.median(residuals / deals.spread),
        median_absolute_relative_error=np.median(np.abs(residuals) / deals.spread),
    )
