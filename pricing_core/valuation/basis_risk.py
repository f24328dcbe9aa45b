"""Basis risk: how far a parametric bond's payouts are from the layer that its sponsor wants."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from models.hazard import BasisRisk, BasisRiskOptions, Mismatch, MismatchedEvent
from models.triggers import LayerTrigger
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources, require_table
from pricing_core.common.wording import count, given, several
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.contract.triggers.layer import Layer
from pricing_core.risk.hazard.catalogue import HazardCatalogue, value_by_event
from pricing_core.risk.hazard.points import numbers_or_nan
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.model import RiskModel
from pricing_core.tables import columns

if TYPE_CHECKING:
    import polars as pl

_MOST_EVENTS = 200
_REAL_LOSSES = WeakCache(capacity=4)


class _RealLosses(NamedTuple):
    by_event: np.ndarray  # NaN where none is given.
    unmatched: list[tuple[float, int]]  # The loss and row of each event that the catalogue lacks.


def basis_risk(
    options: BasisRiskOptions, risk: RiskModel, resources: Resources, with_events: bool
) -> tuple[BasisRisk, list[Notice]]:
    """The shortfall and the overpayment, and their warnings. Each event meets a whole bond."""
    found = risk.write_downs(resources)
    assert found is not None
    catalogue, table = found
    frame = require_table(resources, risk.schema.table_id, "/risk/table_id")
    with within("/basis_risk"):
        real = _real_losses(options, catalogue, frame, resources)
    bounds = options.model_dump(include={"attachment", "exhaustion"})
    layer = Layer.from_schema(LayerTrigger(type="layer", basis="occurrence", **bounds))
    events = np.union1d(np.flatnonzero(real.by_event > layer.entry), table.events)
    losses = real.by_event[events]
    wanted = np.array([layer.layer_loss(loss) for loss in np.nan_to_num(losses).tolist()])
    paid = np.zeros(len(events))
    paid[events.searchsorted(table.events)] = table.write_downs
    years = risk.schema.years
    rates = np.full(len(events), 1 / years) if catalogue.rates is None else catalogue.rates[events]

    def mismatch(excess: np.ndarray) -> Mismatch:
        places = np.flatnonzero(excess > PRINCIPAL_TOLERANCE)
        probability = -math.expm1(-rates[places].sum())
        if years and catalogue.years is not None:
            probability = len(np.unique(catalogue.years[events[places]])) / years
        largest = places[np.argsort(-excess[places], kind="stable")[: _MOST_EVENTS * with_events]]
        listed = [
            MismatchedEvent(
                **identity,
                loss=None if np.isnan(losses[place]) else losses[place],
                wanted=wanted[place],
                paid=paid[place],
            )
            for place, identity in zip(largest, catalogue.identities(events[largest]), strict=True)
        ]
        return Mismatch(
            annual_mean=(rates[places] * excess[places]).sum(),
            probability=probability + 0.0,
            event_count=len(places),
            events=listed if with_events else None,
        )

    def chance_of_none(amounts: np.ndarray, given_any: np.ndarray) -> float | None:
        total = rates[given_any > 0].sum()
        return rates[(given_any > 0) & (amounts == 0)].sum() / total if total else None

    result = BasisRisk(
        shortfall=mismatch(wanted - paid),
        overpayment=mismatch(paid - wanted),
        annual_wanted=(rates * wanted).sum(),
        miss_probability=chance_of_none(paid, wanted),
        false_payout_probability=chance_of_none(wanted, paid),
    )
    unknown = catalogue.names(events[np.isnan(losses)]).to_list()
    return result, _warnings(real, layer, unknown)


def _warnings(real: _RealLosses, layer: Layer, unknown: list[str]) -> list[Notice]:
    """`unknown` names the events that pay, but have no real loss."""
    details = {}
    if unknown:
        details["real_losses_missing"] = (
            f"No real loss is given for {count(len(unknown), 'paying event')} "
            f"({several(unknown, repr, most=5)}). Each was taken as 0, and so as an overpayment."
        )
    if rows := [row for loss, row in real.unmatched if loss > layer.entry]:
        details["real_losses_unmatched"] = (
            f"The table of losses has {count(len(rows), 'event')} in the layer that the catalogue "
            f"lacks, first at row {min(rows)}. They were left out, so the shortfall may be too "
            "low. Check their spelling and their years."
        )
    largest = np.fmax.reduce(real.by_event, initial=0.0)
    if largest <= layer.entry:
        details["wanted_layer_out_of_reach"] = (
            f"The largest real loss is {given(largest)}, so none enters the layer above "
            f"{given(layer.attachment)}. Check that they are in the same unit."
        )
    return [Notice(code=code, detail=detail) for code, detail in details.items()]


def _real_losses(
    options: BasisRiskOptions,
    catalogue: HazardCatalogue,
    frame: "pl.DataFrame",
    resources: Resources,
) -> _RealLosses:
    """Each event's real loss, from the catalogue's own `frame` or from the table of losses."""
    table = require_table(resources, options.table_id, "/table_id") if options.table_id else frame

    def read() -> _RealLosses:
        if options.table_id:
            return _from_table(options, catalogue, frame, table)
        rows = catalogue.rows_of(frame)
        column = options.loss_column
        return _RealLosses(value_by_event(rows, column, catalogue.row_events, "/loss_column"), [])

    key = options.loss_column, options.table_id, tuple(options.by or ())
    return _REAL_LOSSES.get([catalogue, table], key, read)


def _from_table(
    options: BasisRiskOptions,
    catalogue: HazardCatalogue,
    frame: "pl.DataFrame",
    table: "pl.DataFrame",
) -> _RealLosses:
    """The losses in a `table`, matched in any case to the first rows of the catalogue's events."""
    import polars as pl

    names = options.by or catalogue.key_columns
    shared = [each for each in table.columns if columns.has_column(frame, each)]
    in_both = all(columns.has_column(each, name) for each in (frame, table) for name in names)
    if not (names and in_both):
        raise InputError(
            "/by",
            "Give `by`, the columns that name an event in both the catalogue and the table of "
            f"losses. They share {columns.listing(shared) or 'none: rename some'}.",
        )

    def named(rows: "pl.DataFrame") -> "list[pl.Series]":
        return [columns.cells_of(rows, columns.find_column(rows, name, "/by")) for name in names]

    # Where one table has only the day, a timestamp in the other is matched by its day.
    pairs = zip(named(frame), named(table), strict=True)
    by_day = [{ours.dtype.base_type(), theirs.dtype.base_type()} for ours, theirs in pairs]

    def keys(rows: "pl.DataFrame") -> "pl.Series":
        cells = [
            each.dt.date() if kinds == {pl.Date, pl.Datetime} else each
            for each, kinds in zip(named(rows), by_day, strict=True)
        ]
        texts = [columns.as_texts(each).str.to_lowercase().fill_null("") for each in cells]
        return pl.select(key=pl.concat_str(texts, separator="\0")).to_series()

    column = columns.find_column(table, options.loss_column, "/loss_column")
    losses = numbers_or_nan(table, column, "/loss_column")
    layout.require(table, column, ~(losses < 0), "/loss_column", "It cannot be negative: mend it.")
    if np.isnan(losses).all():
        raise InputError("/loss_column", f"Column {column!r} is blank. Choose another column.")
    rows = pl.DataFrame({"key": keys(table), "loss": losses}).with_row_index("row", 1)
    totals = rows.drop_nans("loss").group_by("key").agg(pl.sum("loss"), pl.min("row"))
    first_rows = columns.take_rows(frame, catalogue.first_rows - 1)
    events = keys(first_rows).to_frame().with_row_index("event")
    # Only one event of each key is joined, or a loose key could multiply the rows.
    distinct = events.group_by("key").agg(pl.min("event"), pl.len())
    joined = totals.join(distinct, on="key", how="left").sort("row")
    if (several_events := joined.filter(pl.col("len") > 1)).height:
        raise InputError(
            "/by",
            f"Row {several_events['row'][0]} of the table of losses fits "
            f"{several_events['len'][0]:,} events of the catalogue. Add a column to `by`.",
        )
    matched = joined.drop_nulls("event")
    if not matched.height:
        raise InputError(
            "/by",
            f"No row of the table of losses matches an event of the catalogue in "
            f"{columns.listing(names)}. Write those cells as the catalogue does.",
        )
    by_event = np.full(events.height, np.nan)
    by_event[matched["event"].to_numpy()] = matched["loss"].to_numpy()
    return _RealLosses(by_event, joined.filter(pl.col("event").is_null())["loss", "row"].rows())
