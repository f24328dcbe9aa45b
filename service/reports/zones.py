"""A parametric bond's zones, the events that would have paid, and its basis risk."""

from contextlib import suppress
from typing import cast

import numpy as np

from models.hazard import BasisRisk, CatalogueEvent, CatalogueSummary, Mismatch, PayingEvent
from models.pricing import PricingRequest
from models.zones import ZonesTrigger
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.common.wording import count, given, given_percent, several
from pricing_core.contract.zones.grid import ZoneGrid
from pricing_core.contract.zones.shapes import BoxShape, CircleShape, ZoneTerms
from pricing_core.risk.hazard.catalogue import load_hazard_catalogue
from service.reports.formats import MISSING, number, percent
from service.reports.page import MOST_ROWS, Section, Table, build_table
from service.reports.zone_map import MOST_TRACKS, Track, degrees, zone_map

_MOST_MISMATCHES = 15


def zones_section(
    request: PricingRequest, summary: CatalogueSummary, resources: Resources
) -> Section:
    """The map and the terms of the zones. What needs a table that has been deleted is left out."""
    title = "Where the bond pays"
    grid = ZoneGrid.from_schema(cast(ZonesTrigger, request.bond.trigger))
    try:
        zones = grid.zones(resources)
    except InputError:
        return Section(title, facts=[("Zones", "Their table is gone, so they cannot be drawn.")])
    tracks = []
    note = "The catalogue's table is gone, so its events cannot be drawn."
    with suppress(InputError):
        tracks = _paying_tracks(request, summary, resources)
        which = (
            f"the {len(tracks)} that pay most" if len(tracks) < summary.paying_event_count else ""
        )
        note = f"In orange, {which or 'the events that would have paid'}." if tracks else ""
    terms = build_table(
        "",
        zones,
        {
            "Zone": lambda zone: zone.name,
            "Area": _area_words,
            "Writes off": lambda zone: several(
                zone.payouts,
                lambda each: f"{given_percent(each[1])} at {given(each[0] + grid.at_shift)}",
                most=6,
            ),
        },
        text_columns=True,
    )
    if len(zones) > MOST_ROWS:
        terms = Table(
            "", terms.headers, terms.rows, f"There are {len(zones):,} zones in all.", True
        )
    return Section(title, charts=[zone_map(zones, tracks, note)], tables=[terms])


def catalogue_section(summary: CatalogueSummary) -> Section:
    """The annual expected loss by zone, and the events behind it."""
    loss = percent(summary.annual_expected_loss)
    if interval := summary.annual_expected_loss_interval:
        loss += f", or from {percent(interval.low)} to {percent(interval.high)} with 90% confidence"
    record = f"{count(summary.events, 'event')} in {count(summary.rows, 'row')}."
    if summary.missing_measures:
        record += f" The measure is missing in {count(summary.missing_measures, 'row')}."
    by_zone = build_table(
        "By zone",
        sorted(summary.by_zone, key=lambda zone: -zone.annual_expected_loss),
        {
            "Zone": lambda zone: zone.name,
            "Annual expected loss": lambda zone: percent(zone.annual_expected_loss),
            "Paying events": lambda zone: f"{zone.paying_events:,}",
            "Worst reading": lambda zone: number(zone.worst_reading),
        },
        "An event counts in the zone that decides its write-down, or in each that adds to it.",
    )
    shown = set(map(id, _largest(summary.paying_events, MOST_ROWS)))
    more = summary.paying_event_count > MOST_ROWS
    events = build_table(
        "The events that would have paid",
        [event for event in summary.paying_events if id(event) in shown],
        {
            "Event": lambda event: event.event,
            "When": _when,
            "Zone": lambda event: event.zone + " and others" * bool(event.zones),
            "Reading": lambda event: number(event.reading),
            "Write-down": lambda event: percent(event.write_down),
            "Amount": lambda event: number(event.amount),
        },
        f"These are the {MOST_ROWS} that pay most, of {summary.paying_event_count:,}." * more,
    )
    return Section(
        "What the catalogue would have cost",
        "These figures are for a whole bond that is on risk for one calendar year.",
        [("Catalogue", record), ("Annual expected loss", loss + ".")],
        tables=[by_zone, events],
    )


def basis_risk_section(basis: BasisRisk) -> Section:
    """The shortfall and the overpayment, each with its largest events."""
    facts = [
        ("The layer wanted", f"It would pay {percent(basis.annual_wanted)} a year on average.")
    ]
    tables = []
    for name, side in (("Shortfall", basis.shortfall), ("Overpayment", basis.overpayment)):
        words = (
            f"{percent(side.annual_mean)} a year on average, from "
            f"{count(side.event_count, 'event')}. A year has one with a chance of "
            f"{percent(side.probability)}."
        )
        facts.append((name, words))
        tables.append(_mismatch_table(f"The largest {name.lower()}s", side))
    for name, chance, words in (
        ("Misses", basis.miss_probability, "that enter the layer get nothing from the bond"),
        (
            "False payouts",
            basis.false_payout_probability,
            "that it pays for do not enter the layer",
        ),
    ):
        if chance is not None:
            facts.append((name, f"{percent(chance)} of the events {words}."))
    text = "Each event is set against a whole bond. Percentages are of the face value."
    return Section("Basis risk", text, facts, tables=tables)


def _mismatch_table(title: str, side: Mismatch) -> Table:
    return build_table(
        title,
        (side.events or [])[:_MOST_MISMATCHES],
        {
            "Event": lambda event: event.event,
            "When": _when,
            "Real loss": lambda event: number(event.loss),
            "Wanted": lambda event: percent(event.wanted),
            "Paid": lambda event: percent(event.paid),
        },
    )


def _when(event: CatalogueEvent) -> str:
    return event.date or (MISSING if event.year is None else str(event.year))


def _largest(events: list[PayingEvent], most: int) -> list[PayingEvent]:
    return sorted(events, key=lambda event: -event.write_down)[:most]


def _paying_tracks(
    request: PricingRequest, summary: CatalogueSummary, resources: Resources
) -> list[Track]:
    assert request.risk.type == "hazard_catalogue"
    catalogue = load_hazard_catalogue(request.risk, resources)
    tracks = catalogue.tracks
    found = []
    for event in _largest(summary.paying_events, MOST_TRACKS):
        number = catalogue.first_rows.searchsorted(event.row)
        own = slice(*tracks.events.searchsorted(np.array([number, number + 1], np.int32)))
        name = event.event if catalogue.labels is not None else _when(event)
        found.append((name, np.column_stack([tracks.longitudes[own], tracks.latitudes[own]])))
    return found


def _area_words(zone: ZoneTerms) -> str:
    shape, depth = zone.area
    if isinstance(shape, BoxShape):
        words = (
            f"{degrees(shape.south, 'NS')} to {degrees(shape.north, 'NS')}, "
            f"{degrees(shape.west, 'EW')} to {degrees(shape.east, 'EW')}"
        )
    elif isinstance(shape, CircleShape):
        centre = f"{degrees(shape.latitude, 'NS')} {degrees(shape.longitude, 'EW')}"
        words = f"Within {given(shape.radius_km)} km of {centre}"
    else:
        words = f"{count(len(shape.polygons), 'polygon')}, as drawn"
    return words + (f", to a depth of {given(depth)} km" if depth < np.inf else "")
