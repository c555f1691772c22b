"""A bare overhead conductor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

from dlr_opf.inputs.errors import InputError
from dlr_opf.thermal.balance import Wire


@dataclass(frozen=True, kw_only=True)
class Conductor:
    """One sub-conductor.

    `resistance_ohm_per_km` maps two temperatures in degC to the AC resistance at each, and is extended as a straight
    line. `strand_diameter_mm` is that of the outer layer, or 0 for a smooth surface.
    """

    diameter_mm: float
    strand_diameter_mm: float
    resistance_ohm_per_km: Mapping[float, float]
    emissivity: float = 0.8
    absorptivity: float = 0.8
    name: str = ""

    def __post_init__(self) -> None:
        self._require("diameter_mm", 1, 100)
        self._require("strand_diameter_mm", 0, self.diameter_mm / 2)
        self._require("emissivity", 0, 1)
        self._require("absorptivity", 0, 1)
        pairs = self.resistance_ohm_per_km
        if not (isinstance(pairs, Mapping) and len(pairs) == 2 and all(map(_is_number, [*pairs, *pairs.values()]))):
            raise self._error("resistance_ohm_per_km needs two temperatures, such as {25: 0.0728, 75: 0.0869}.")
        object.__setattr__(self, "resistance_ohm_per_km", dict(sorted(pairs.items())))
        (cool_c, cool), (warm_c, warm) = self.resistance_ohm_per_km.items()
        if not 0.005 <= cool <= 20:
            raise self._error(f"a resistance of {cool:g} is not plausible. Give it in ohm per km.")
        if not 0 <= (warm / cool - 1) / (warm_c - cool_c) <= 0.008:
            raise self._error("the resistance must rise with temperature, by about 0.4 % a kelvin. Check both values.")

    def __hash__(self) -> int:
        return hash(wire(self))

    def _require(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name)
        if not (_is_number(value) and low <= value <= high):
            raise self._error(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")

    def _error(self, message: str) -> InputError:
        return InputError(f'conductor "{self.name}": {message}' if self.name else f"Conductor: {message}")


def wire(conductor: Conductor) -> Wire:
    (cool_c, cool), (warm_c, warm) = conductor.resistance_ohm_per_km.items()
    slope = (warm - cool) / (warm_c - cool_c)
    return Wire(
        diameter_m=conductor.diameter_mm / 1000,
        strand_diameter_m=conductor.strand_diameter_mm / 1000,
        resistance_0c_ohm_m=(cool - slope * cool_c) / 1000,
        resistance_slope_ohm_m_k=slope / 1000,
        emissivity=float(conductor.emissivity),
        absorptivity=float(conductor.absorptivity),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
