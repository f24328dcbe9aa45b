"""Small hazard catalogues and zones, built from parts."""

import polars as pl

from pricing_core import price
from tests.pricing_core.requests import NO_INTEREST, request


def box(south, north, west, east):
    return {"box": {"south": south, "north": north, "west": west, "east": east}}


def circle(latitude, longitude, radius_km):
    return {"circle": {"latitude": latitude, "longitude": longitude, "radius_km": radius_km}}


def polygon(*rings):
    return {"polygon": {"type": "Polygon", "coordinates": [list(map(list, r)) for r in rings]}}


def zone(area, *payouts, name="zone", **more):
    payouts = [{"at": at, "write_down": amount} for at, amount in payouts]
    return {"name": name, **area, "payouts": payouts, **more}


def zones(*listed, worse="higher", **more):
    return {"type": "zones", "zones": list(listed), "worse": worse, **more}


def catalogue(years=10, **more):
    risk = {"type": "hazard_catalogue", "table_id": "t", "measure_column": "measure"}
    return risk | ({} if "rate_column" in more else {"years": years}) | more


def tracks(*storms):
    """A table of one year's storms, each a list of (latitude, longitude, measure)."""
    rows = [(number, 2000, *point) for number, points in enumerate(storms) for point in points]
    names = {"storm_id": int, "year": int, "lat": float, "lon": float, "measure": float}
    return pl.DataFrame(rows, names, orient="row")


def quakes(*events, **columns):
    """A table of epicentres at (1, 1), each a (year, measure)."""
    years, measures = zip(*events, strict=True)
    places = {"lat": [1.0] * len(events), "lon": [1.0] * len(events)}
    return pl.DataFrame({"year": years, "measure": measures} | places | columns, strict=False)


AROUND_QUAKES = box(0, 2, 0, 2)


def priced(trigger, table, risk=None, tables=None, **more):
    asked = request(trigger, risk or catalogue(), **{"rates": NO_INTEREST} | more)
    return price(asked, tables={"t": table, **(tables or {})})


def reading(area, *points, worse="higher", **more):
    """One track's reading in one area, or None."""
    result = priced(zones(zone(area, (0, 1), **more), worse=worse), tracks(points))
    return result.catalogue.by_zone[0].worst_reading
