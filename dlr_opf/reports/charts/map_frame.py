"""The map's axes, and what they take in."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dlr_opf.inputs.arrays import Floats
from dlr_opf.reports.charts.landmarks import MOST_NAMED, STATION_COLOUR, used_stations
from dlr_opf.reports.charts.style import axis, frame, text
from dlr_opf.reports.geometry import Geometry
from dlr_opf.reports.subject import Subject

_HEIGHT_PX, _ARROW_PX = 620, 36
_USUAL_SHAPE = np.array([1.3, 1])  # of the plot, on the page
_ROOM, _LEAST_REACH_DEG = 1.14, 0.01
_GRID_COLOUR = "#f0f2f5"


def map_layout(subject: Subject, geometry: Geometry) -> dict[str, Any]:
    layout = frame(_HEIGHT_PX, hovermode="closest", modebar={"orientation": "v"})
    layout["legend"] |= {"tracegroupgap": 0, "font": {"size": 11}}
    if not geometry.is_geographic:
        hidden = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
        return layout | hidden | {"margin": {"l": 8, "r": 8, "t": 34, "b": 8}}
    points = np.vstack([*geometry.buses.values(), *geometry.courses.values()])
    stretch = 1 / max(0.05, math.cos(math.radians(np.median(points[:, 1]))))
    layout["margin"] = {"l": 54, "r": 8, "t": 34, "b": 44}
    layout["xaxis"] = axis("Longitude, °E", gridcolor=_GRID_COLOUR)
    layout["yaxis"] = axis("Latitude, °N", gridcolor=_GRID_COLOUR, scaleanchor="x", scaleratio=stretch)
    if subject.is_survey:
        return layout
    # The grid fills the frame, and arrows point to the stations beyond it.
    shape = _USUAL_SHAPE * (stretch, 1)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = shape * _ROOM * max(_LEAST_REACH_DEG, *np.ptp(points, axis=0) / 2 / shape)
    layout["xaxis"]["range"], layout["yaxis"]["range"] = np.column_stack([middle - reach, middle + reach]).tolist()
    return layout | {"annotations": list(_arrows(subject, geometry, middle, reach))}


def _arrows(subject: Subject, geometry: Geometry, middle: Floats, reach: Floats) -> Iterator[dict[str, Any]]:
    stations = used_stations(subject.results)
    if len(stations) > MOST_NAMED:
        return
    for name, point in zip(stations["station"], geometry.points(stations), strict=True):
        offset = (point - middle) / reach
        if (beyond := np.abs(offset).max()) > 1:
            x, y = middle + 0.97 * reach * offset / beyond
            east, north = (towards := offset * _USUAL_SHAPE) / np.hypot(*towards)
            yield {
                "text": text(name),
                "font": {"color": STATION_COLOUR, "size": 11},
                "x": x,
                "y": y,
                "ax": -1.5 * _ARROW_PX * east,
                "ay": _ARROW_PX * north,
                "arrowcolor": STATION_COLOUR,
                "arrowhead": 2,
                "arrowwidth": 1.5,
            }
