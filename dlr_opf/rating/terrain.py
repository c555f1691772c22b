"""Wind from the station's height and terrain to the conductor's, by the neutral log law."""

from math import log
from typing import NamedTuple

from dlr_opf.inputs.errors import InputError

# Up here the wind no longer feels the local ground.
_BLENDING_HEIGHT_M = 60


class Terrain(NamedTuple):
    roughness_m: float
    displacement_m: float

    def profile(self, height_m: float) -> float:
        """In proportion to the wind's speed; 0 down among the obstacles."""
        return log(max(1.0, (height_m - self.displacement_m) / self.roughness_m))


def wind_factor(measured_at_m: float, station: Terrain, height_m: float, span: Terrain) -> float:
    if station.profile(measured_at_m) == 0:
        raise InputError(
            f"weather.wind_height_m, or the height that the file gives, is {measured_at_m:g}, which is not above "
            "weather.displacement_m plus weather.roughness_m. Correct one of them."
        )
    aloft = station.profile(_BLENDING_HEIGHT_M) / span.profile(_BLENDING_HEIGHT_M)
    return aloft * span.profile(height_m) / station.profile(measured_at_m)
