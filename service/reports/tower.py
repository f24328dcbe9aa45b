"""The charts of a bond's layer: in the sponsor's tower, and on the exceedance curve."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from models.exceedance import ExceedancePoint, ExceedanceRequest
from models.pricing import PricingRequest
from pricing_core.analyses.exceedance.planning import plan_exceedance
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import Resources
from pricing_core.common.wording import several
from pricing_core.contract.net_loss import EventTerms
from pricing_core.contract.tower import Tower
from pricing_core.valuation.pricing import resolve_request
from service.reports.charts import BLUE, ORANGE, banded_line, chart
from service.reports.page import Chart, Section

_SLICES = 1000
_MOST_TOWERS = 5
_MOST_NAMED_COVERS = 6
_RETURN_PERIODS = np.geomspace(2, 5000, 40).round(2).tolist()
# The curve is worked out while the reader waits, on the most paths that take only so long.
_PATHS = (100_000, 10_000, 1000)
_MOST_SECONDS = 3


def layer_section(request: PricingRequest, resources: Resources) -> Section:
    """The section on the layer, which is empty for a trigger that has none."""
    title = "The layer"
    try:
        tower = resolve_request(request).contract.trigger.tower
    except InputError:  # A job of an earlier release may have terms that are now refused.
        return Section(title)
    if tower is None:
        return Section(title)
    charts = _tower_charts(tower)
    try:
        curve = _curve(request, tower, resources)
    except InputError as error:
        return Section(title, f"The exceedance curve is left out. {error.detail}", charts=charts)
    if not curve:
        text = "The exceedance curve is left out: the model has too few years, or too many events."
        return Section(title, text, charts=charts)
    return Section(title, charts=[*charts, _curve_chart(tower, curve)])


def tower_shares(tower: Tower, peril: int) -> tuple[np.ndarray, np.ndarray]:
    """Levels of subject loss, and who pays what share of the slice between each and the next.

    The shares are by slice, with a column for each cover and a last one for the bond.
    """
    levels = np.linspace(0, 1.15 * _height(tower, peril), _SLICES + 1)
    paid = []
    for level in levels.tolist():
        recovered, net = tower.split(level, peril)
        paid.append([*recovered, min(max(net, tower.attachment), tower.exhaustion)])
    # A franchise makes the bond's payment jump, which no share can show.
    return levels, np.clip(np.diff(paid, axis=0) / levels[1], 0, 1)


def _height(tower: Tower, peril: int) -> float:
    """The subject loss that takes in the limited covers, and exhausts the layer if any does."""
    tops = [cover.top for cover in tower.net_terms.covers if cover.top < np.inf]
    return max(_subject_loss(tower, peril, tower.exhaustion) or tower.exhaustion, *tops, 1e-300)


def _subject_loss(tower: Tower, peril: int, net: float) -> float | None:
    """The least subject loss of which so much counts, or None if not even a huge one does."""
    low = net
    high = 1000 * net
    if tower.split(high, peril)[1] < net:
        return None
    for _ in range(40):
        middle = (low + high) / 2
        if tower.split(middle, peril)[1] < net:
            low = middle
        else:
            high = middle
    return high


def _tower_charts(tower: Tower) -> list[Chart]:
    """A tower for each set of perils that have the same covers and event terms."""
    terms = tower.net_terms
    alike: dict[object, list[int]] = {}
    for peril, name in enumerate(terms.perils):
        covered = tuple(cover.covers(name) for cover in terms.covers)
        alike.setdefault((covered, terms.terms_by_peril[peril]), []).append(peril)
    note = "Who pays each part of a risk year's first event. The sponsor keeps what is white."
    if len(alike) > _MOST_TOWERS:
        note += f" Only {_MOST_TOWERS} of the {len(alike)} different towers are drawn."
    charts = []
    for perils in list(alike.values())[:_MOST_TOWERS]:
        title = "The tower"
        if len(alike) > 1:
            title += " for " + several(perils, lambda peril: f"“{terms.perils[peril]}”")
        draw = partial(_draw_tower, tower, perils[0])
        charts.append(chart(title, "Share of the loss %", "Subject loss", draw, note))
    return charts


def _draw_tower(tower: Tower, peril: int, axes: Axes) -> None:
    levels, shares = tower_shares(tower, peril)
    changes = np.flatnonzero(np.abs(np.diff(shares, axis=0)).max(axis=1) > 1e-6) + 1
    starts = np.append(0, changes)
    edges = np.append(levels[starts], levels[-1])
    left = np.zeros(len(starts))
    for payer, share in enumerate(shares[starts].T):
        is_bond = payer == shares.shape[1] - 1
        name = f"Cover {payer + 1}" if payer < _MOST_NAMED_COVERS else ""
        if share.any():
            axes.stairs(
                left + share,
                edges,
                baseline=left,
                orientation="horizontal",
                fill=True,
                color=BLUE if is_bond else colormaps["Set2"](payer % 8),
                label="This bond" if is_bond else name,
            )
        left = left + share
    if not shares[:, -1].any() and (level := _subject_loss(tower, peril, tower.attachment)):
        axes.axhline(level, color=BLUE, label="This bond")
    axes.set(xlim=(0, max(1, left.max())), ylim=(0, levels[-1]))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _curve(request: PricingRequest, tower: Tower, resources: Resources) -> list[ExceedancePoint]:
    """The exceedance curve of subject loss on the layer's basis, unless it would take too long."""
    for paths in _PATHS:
        wanted = ExceedanceRequest(risk=request.risk, return_periods=_RETURN_PERIODS, paths=paths)
        plan = plan_exceedance(wanted, resources)
        if plan.seconds <= _MOST_SECONDS:
            result = execute(plan, threads=1)
            return result.aggregate if tower.aggregate else result.occurrence
    return []


def _curve_chart(tower: Tower, curve: list[ExceedancePoint]) -> Chart:
    def draw(axes: Axes) -> None:
        periods = [point.return_period for point in curve]
        losses = [point.loss for point in curve]
        name = "The year's total (AEP)" if tower.aggregate else "The year's largest event (OEP)"
        banded_line(axes, periods, losses, [point.loss_std_error for point in curve], BLUE, name)
        axes.axhspan(tower.attachment, tower.exhaustion, color=ORANGE, alpha=0.3, label="The layer")
        axes.set_xscale("log")
        axes.legend(loc="upper left")
        # A heavy tail would flatten the layer.
        axes.set_ylim(0, min(axes.get_ylim()[1], 4 * tower.exhaustion) or None)

    note = "Subject loss in one whole year, before any reset's scale."
    terms = tower.net_terms
    if terms.covers or set(terms.terms_by_peril) != {EventTerms()}:
        note += " Covers and event terms come off it, so the layer is reached less often than this."
    return chart("Exceedance curve", "Return period, years", "Loss", draw, note)
