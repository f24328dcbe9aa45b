"""Warnings about zones that can be priced as given, but are probably not what was meant."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from models.base import Notice
from pricing_core.common.wording import count, given, several
from pricing_core.contract import reach
from pricing_core.contract.ties import TIE
from pricing_core.contract.zones.shapes import BoxShape, PolygonShape, ZoneTerms
from pricing_core.events.tracks import Tracks

# The usual range of a catalogue's measures is judged on about this many, and on no fewer than that.
_SAMPLE = 10_000
_LEAST_SAMPLE = 100
# A reading is odd if it lies beyond that range by this many times its width.
_FAR = 3


def zone_warnings(zones: Sequence[ZoneTerms], from_table: bool) -> Iterator[Notice]:
    """Warnings that follow from the zones alone."""
    if not any(amount for zone in zones for _, amount in zone.payouts):
        yield reach.cannot_attach("Every payout's `write_down`, the fraction lost, is 0.")
    wide = []
    rejoined = []
    by_area = defaultdict(list)
    for name, area, _ in zones:
        shape = area.shape
        if isinstance(shape, BoxShape) and shape.west > shape.east and shape.width > 180:
            wide.append(name)
        if isinstance(shape, PolygonShape) and shape.rejoined:
            rejoined.append(name)
        if from_table:
            by_area[area].append(name)
    if wide:
        yield Notice(
            code="box_spans_most_of_globe",
            detail=f"The box of {_names(wide)} runs east from `west`, across the date line and "
            "more than half way round the globe. Are `west` and `east` swapped?",
        )
    if rejoined:
        yield Notice(
            code="polygon_taken_shorter_way",
            detail=f"The polygon of {_names(rejoined)} has corners over 180 degrees of longitude "
            "apart, which were joined the shorter way round. For the longer way, add a corner "
            "between them.",
        )
    if alike := next((names for names in by_area.values() if names[1:]), None):
        yield Notice(
            code="zones_share_area",
            detail=f"Zones {_names(alike)} have the same area, and each pays by its own rows. If "
            "they are one zone, give all its rows one `name`.",
        )


def unit_warnings(
    tracks: Tracks, zones: Sequence[ZoneTerms], first_levels: np.ndarray, sign: float
) -> Iterator[Notice]:
    """Warnings of zones whose mildest payout lies outside the range of the catalogue's measures.

    `first_levels` has those payouts' levels by zone, multiplied by `sign` so that more is worse.
    """
    least, most = np.fmin.reduce(tracks.measures), np.fmax.reduce(tracks.measures)
    mildest, worst = sorted((sign * least, sign * most))
    for code, is_odd, effect in (
        (
            "measure_out_of_reach",
            worst < first_levels - TIE * np.abs(first_levels),
            "no event anywhere reaches a payout",
        ),
        ("measure_always_pays", mildest > first_levels, "every event that enters reaches one"),
    ):
        if is_odd.any():
            names = _names([zones[number].name for number in np.flatnonzero(is_odd).tolist()])
            yield Notice(
                code=code,
                detail=f"The catalogue's measure runs from {given(least)} to {given(most)}, and "
                f"the payouts of {names} start at {given(sign * first_levels[is_odd][0])}, so "
                f"{effect}. Check `measure_column`, `worse`, and the unit of the payouts.",
            )


def reading_warnings(
    tracks: Tracks, zones: Sequence[ZoneTerms], worst: np.ndarray, paying: np.ndarray
) -> Iterator[Notice]:
    """Warnings about the readings. `worst` is −∞ for each zone that has none; `paying` all pay."""
    if unentered := [zone.name for zone, own in zip(zones, worst, strict=True) if own == -np.inf]:
        yield Notice(
            code="zones_never_entered",
            detail=f"No event gives any reading in {count(len(unentered), 'zone')} of "
            f"{len(zones):,}: {_names(unentered)}. If that is a surprise, check that west and "
            "south are negative, and that latitudes are not longitudes.",
        )
    has_limit = any(zone.area.max_depth < math.inf for zone in zones)
    if has_limit and (unknown := int(np.isnan(tracks.depths).sum())):
        yield Notice(
            code="depths_missing",
            detail=f"The depth is missing in {count(unknown, 'row')} of the catalogue. Such a "
            "row gives no reading in a zone with a `max_depth_km`, which understates the risk.",
        )
    sample = tracks.measures[:: 1 + len(tracks.measures) // _SAMPLE]
    sample = sample[~np.isnan(sample)]
    if len(sample) < _LEAST_SAMPLE:
        return
    low, high = np.quantile(sample, [0.02, 0.98])
    odd = paying[np.abs(paying - paying.clip(low, high)) > _FAR * (high - low)]
    if odd.size and low < high:
        yield Notice(
            code="reading_far_from_rest",
            detail=f"An event pays on a reading of {given(odd[0])}, though nearly all the "
            f"catalogue's measures are from {given(low)} to {given(high)}. If its row is a slip, "
            "mend it. If it marks a missing value, add that to `missing_values`.",
        )


def _names(names: Sequence[str]) -> str:
    return several(names, repr, most=5)
