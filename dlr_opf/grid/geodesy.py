"""Distances, bearings and nearest points on the WGS 84 ellipsoid."""

import math
from typing import Any

import numpy as np
from pyproj import Geod
from scipy.spatial import KDTree

from dlr_opf.inputs.arrays import Floats, Integers

_EARTH = Geod(ellps="WGS84")


def distance_km(latitude: Any, longitude: Any, to_latitude: Any, to_longitude: Any) -> Any:
    return np.divide(_EARTH.inv(longitude, latitude, to_longitude, to_latitude)[2], 1000)


def cut_straight(
    start: tuple[float, float], end: tuple[float, float], piece_km: float
) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and bearing at the middle of each equal piece. Ends that coincide have no bearing."""
    bearing_deg, _, length_m = _EARTH.inv(start[1], start[0], end[1], end[0])
    count = max(1, math.ceil(length_m / 1000 / piece_km))
    along_m = (np.arange(count) + 0.5) * length_m / count
    longitude, latitude, back_deg = _EARTH.fwd(
        [start[1]] * count, [start[0]] * count, [bearing_deg] * count, along_m.tolist()
    )
    bearings_deg = (np.array(back_deg) + 180) % 360 if length_m >= 1 else np.array([np.nan])
    return np.array(latitude), np.array(longitude), bearings_deg


class Places:
    def __init__(self, latitude: Floats, longitude: Floats) -> None:
        self._latitude, self._longitude = latitude, longitude
        self._tree = KDTree(_unit_vectors(latitude, longitude))

    def nearest(self, latitude: Floats, longitude: Floats) -> tuple[Integers, Floats]:
        """For each point, the index of the nearest place and its distance in km, which is infinite if there is none."""
        if len(self._latitude) == 0:
            return np.zeros(len(latitude), dtype=np.int64), np.full(len(latitude), np.inf)
        index = self._tree.query(_unit_vectors(latitude, longitude))[1]
        ends = (latitude, longitude, self._latitude[index], self._longitude[index])
        return index, distance_km(*(array.tolist() for array in ends))


def _unit_vectors(latitude: Floats, longitude: Floats) -> Floats:
    north, east = np.radians(latitude), np.radians(longitude)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
