"""Where buses and lines lie, unless the coordinates are those of a drawing."""

import json
from typing import Any

import numpy as np

from dlr_opf.grid.elements import Route
from dlr_opf.grid.geodesy import distance_km
from dlr_opf.grid.pandapower_net.view import NetView, Row

Place = tuple[float, float]

_MOST_STRETCH = 3


def bus_places(view: NetView) -> dict[int, Place]:
    places = {row.index: points[0] for row in view.rows("bus") if (points := _points(row))}
    ends = [(row, (places.get(row.get("from_bus")), places.get(row.get("to_bus")))) for row in view.rows("line")]
    if _are_on_the_globe(tuple(places.values())):
        stretches = [_stretch(row, (start, end)) for row, (start, end) in ends if start and end]
        # A line cannot be shorter than the distance between its ends.
        if not stretches or np.median(stretches) < _MOST_STRETCH:
            return places
    view.notes.assume("The net's bus coordinates do not fit its line lengths, so they count as a drawing, not a map.")
    return {}


def line_routes(view: NetView) -> dict[str, Route]:
    drawn = [(row, points) for row in view.rows("line") if len(points := _points(row)) > 1]
    stretches = {row.id: _stretch(row, points) if _are_on_the_globe(points) else np.inf for row, points in drawn}
    if not drawn or 1 / _MOST_STRETCH < np.median(list(stretches.values())) < _MOST_STRETCH:
        stray = {line for line, stretch in stretches.items() if np.isinf(stretch)}
        view.notes.warn_of("line", sorted(stray), "its geodata is not on the globe, so it is not used.")
        return {row.id: points for row, points in drawn if row.id not in stray}
    view.notes.assume("The net's line geodata does not fit its line lengths, so it counts as a drawing, not a map.")
    return {}


def _points(row: Row) -> Route:
    """Latitude and longitude of each vertex of a GeoJSON point or line."""
    geo: Any = row.get("geo")
    try:
        shape = json.loads(geo) if isinstance(geo, str) else geo
        vertices = np.array(shape["coordinates"], dtype=float, ndmin=2)
        return tuple((float(latitude), float(longitude)) for longitude, latitude in vertices[:, :2].tolist())
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
        return ()


def _are_on_the_globe(points: Route) -> bool:
    return all(abs(latitude) <= 90 and abs(longitude) <= 360 for latitude, longitude in points)


def _stretch(line: Row, points: Route) -> float:
    """The length along the points, over the line's own."""
    latitude, longitude = zip(*points, strict=True)
    length_km = distance_km(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:]).sum()
    return float(length_km) / max(line.number("length_km"), 1e-6)
