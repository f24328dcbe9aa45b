"""A bond's zones as a whole: what they pay for each event of a catalogue."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from models.zones import ZonesTrigger
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources, require_table
from pricing_core.common.wording import count, given, several
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE, TIE
from pricing_core.contract.zones import checks, zone_table
from pricing_core.contract.zones.readings import Readings, find_readings
from pricing_core.contract.zones.shapes import (
    MAX_CORNERS,
    ZoneTerms,
    corner_count,
    resolve_zone,
)
from pricing_core.events.tracks import Tracks, ZonePayouts

_ZONE_TABLES = WeakCache(capacity=8)
# Readings do not depend on the payouts, so the trials of a solution share them.
_READINGS = WeakCache(capacity=2e8, size=lambda readings: 1e6 + 16 * len(readings.events))


@dataclass(frozen=True)
class ZoneGrid:
    """The terms of a `zones` trigger. Two are equal if their digests are."""

    digest: bytes
    stated: tuple[ZoneTerms, ...] = field(compare=False)  # Empty if the zones are in a table.
    table_id: str | None = field(compare=False)
    worse: str = field(compare=False)
    linear: bool = field(compare=False)
    summed: bool = field(compare=False)
    at_shift: float = field(compare=False)

    @classmethod
    def from_schema(cls, schema: ZonesTrigger) -> Self:
        zones = []
        for index, zone in enumerate(schema.zones or ()):
            with within(f"/bond/trigger/zones/{index}"):
                zones.append(resolve_zone(zone))
        return cls(
            hashlib.sha256(schema.model_dump_json().encode()).digest(),
            _within_limit(tuple(zones), "/bond/trigger/zones"),
            schema.zones_table_id,
            schema.worse,
            linear=schema.between == "linear",
            summed=schema.combine == "sum",
            at_shift=schema.at_shift,
        )

    @property
    def sign(self) -> float:
        """What turns a measure into a severity, of which more is worse."""
        return 1.0 if self.worse == "higher" else -1.0

    def zones(self, resources: Resources) -> tuple[ZoneTerms, ...]:
        """The zones, from the request or from their table."""
        if self.table_id is None:
            return self.stated
        frame = require_table(resources, self.table_id, zone_table.POINTER)

        def read() -> tuple[ZoneTerms, ...]:
            return _within_limit(zone_table.read_zones(frame, self.worse), zone_table.POINTER)

        return _ZONE_TABLES.get([frame], self.worse, read)

    def payouts(self, tracks: Tracks, resources: Resources) -> ZonePayouts:
        """What these events would be paid. Pointers in errors are into the pricing request."""
        zones = self.zones(resources)
        areas = tuple(zone.area for zone in zones)
        if not len(tracks.depths) and any(area.max_depth < math.inf for area in areas):
            raise InputError(
                "/risk/depth_column",
                "A zone has a `max_depth_km`, but no column of depths in kilometres was found in "
                "the catalogue. Give `depth_column`, or leave `max_depth_km` out.",
            )
        readings = _READINGS.get(
            [tracks], (areas, self.worse), lambda: find_readings(tracks, areas, self.sign)
        )
        levels, amounts = self._scales(zones)
        paying, paid = self._amounts(readings, levels, amounts)
        order = np.lexsort((-paid, readings.events[paying]))
        if not self.summed:
            order = order[np.diff(readings.events[paying[order]], prepend=-1) > 0]
        events, numbers, severities = (column[paying[order]] for column in readings)
        worst = np.full(len(zones), -np.inf)
        np.maximum.at(worst, readings.zones, readings.severities)
        warnings = [
            *checks.zone_warnings(zones, from_table=self.table_id is not None),
            *checks.unit_warnings(tracks, zones, levels[:, 0], self.sign),
            *checks.reading_warnings(tracks, zones, worst, self.sign * severities),
        ]
        return ZonePayouts(
            events,
            numbers,
            self.sign * severities + 0.0,
            paid[order],
            tuple(zone.name for zone in zones),
            np.where(worst > -np.inf, self.sign * worst + 0.0, np.nan),
            float(amounts.max()),
            tuple(warnings),
        )

    def _scales(self, zones: tuple[ZoneTerms, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Each payout's severity and write-down, by zone. A zone's last is repeated to fill up."""
        width = 1 + max(len(zone.payouts) for zone in zones)
        table = np.array([(zone.payouts + zone.payouts[-1:] * width)[:width] for zone in zones])
        return self.sign * (table[:, :, 0] + self.at_shift), table[:, :, 1]

    def _amounts(
        self, readings: Readings, levels: np.ndarray, amounts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places of the readings that pay anything, and what each pays."""
        reached_at = levels - TIE * np.abs(levels)
        places = np.flatnonzero(readings.severities >= reached_at[:, 0].take(readings.zones))
        zones = readings.zones[places]
        severities = readings.severities[places]
        steps = np.zeros(len(places), int)
        for column in reached_at.T[1:-1]:
            steps += severities >= column.take(zones)
        paid = amounts[zones, steps]
        if self.linear:
            low, high = levels[zones, steps], levels[zones, steps + 1]
            share = (severities - low) / np.where(high > low, high - low, np.inf)
            paid += share.clip(0, 1) * (amounts[zones, steps + 1] - paid)
        pays = paid > PRINCIPAL_TOLERANCE
        return places[pays], paid[pays]

    def describe(self) -> str:
        """The rule in a few sentences, for a report."""
        where = f"the zones of table {self.table_id}"
        if self.stated:
            names = several(self.stated, lambda zone: f"“{zone.name}”", most=6)
            where = f"{count(len(self.stated), 'zone')} ({names})"
        extreme = "highest" if self.worse == "higher" else "lowest"
        words = (
            f"Each event is read at its {extreme} measure inside {where}. A zone's payouts rise "
            f"{'in straight lines' if self.linear else 'in steps'}, and the event writes off "
            f"{'the sum' if self.summed else 'the greatest'} of its zones' amounts."
        )
        return words + (f" Every level is moved by {given(self.at_shift)}." * bool(self.at_shift))


def _within_limit(zones: tuple[ZoneTerms, ...], pointer: str) -> tuple[ZoneTerms, ...]:
    if sum(corner_count(zone.area.shape) for zone in zones) > MAX_CORNERS:
        raise InputError(
            pointer, f"The polygons have over {MAX_CORNERS:,} corners in all. Simplify them."
        )
    return zones
