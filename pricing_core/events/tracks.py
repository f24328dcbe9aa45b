"""Events that have a track in place of a loss, and what a trigger's zones make of them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from models.base import Notice
from pricing_core.common.resources import Resources


@dataclass(frozen=True, eq=False)
class Tracks:
    """The points of a catalogue's events, event by event and in order of time.

    An epicentre is a track of one point. Each array has an entry for each point.
    """

    events: np.ndarray  # The number of the point's event, from 0, as a 32-bit integer.
    latitudes: np.ndarray
    longitudes: np.ndarray  # From −180 up to, but not including, 180.
    measures: np.ndarray  # NaN where one is missing, as for the next.
    depths: np.ndarray  # In kilometres. Empty if the catalogue has none.


class ZonePayouts(NamedTuple):
    """What some zones pay for the events of a catalogue.

    The first four arrays have an entry for each zone that an event's write-down comes from. They
    run by event, and within an event from the zone that pays most.
    """

    events: np.ndarray
    zones: np.ndarray
    readings: np.ndarray
    amounts: np.ndarray  # Fractions of face value. An event writes off their sum, up to 1.
    names: tuple[str, ...]  # By zone, as is the next.
    worst_readings: np.ndarray  # NaN for a zone that no event enters.
    greatest_amount: float  # That any zone could pay.
    warnings: tuple[Notice, ...]


class ZoneRule(Protocol):
    """A trigger's zones and payouts, as a hazard catalogue sees them."""

    @property
    def digest(self) -> bytes:
        """Equal for equal terms."""

    @property
    def table_id(self) -> str | None:
        """The table that holds the zones, if the request does not."""

    def payouts(self, tracks: Tracks, resources: Resources) -> ZonePayouts:
        """What these events would be paid. Pointers in errors are into the pricing request."""


def shifted(longitudes: np.ndarray, turns: np.ndarray | int) -> np.ndarray:
    """Longitudes moved by whole turns, and rounded so that 281.1 becomes exactly −78.9."""
    return np.where(turns, np.round(longitudes + 360.0 * turns, 9), longitudes)


def wrapped(longitudes: np.ndarray) -> np.ndarray:
    """The same longitudes, from −180 up to, but not including, 180."""
    if longitudes.min() >= -180 and longitudes.max() < 180:
        return longitudes
    return shifted(longitudes, (longitudes < -180).astype(np.int8) - (longitudes >= 180))
