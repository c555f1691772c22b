"""Ampacity and temperature of one conductor, for numbers or arrays."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.thermal.balance import Exposure, Wire, folded_angle_deg, steady_ampacity_a, steady_temperature_c
from dlr_opf.thermal.compiling import equation, kernel
from dlr_opf.thermal.conductor import Conductor, wire

ThermalModel = Literal["cigre601"]

AIR_RANGE_C = (-90, 65)
CONDUCTOR_LIMIT_RANGE_C = (0, 270)
WIND_RANGE_M_S = (0, 80)

_RANGES: dict[str, tuple[float, float]] = {
    "max_temperature_c": CONDUCTOR_LIMIT_RANGE_C,
    "current_a": (-1e6, 1e6),
    "air_temperature_c": AIR_RANGE_C,
    "wind_speed_m_s": WIND_RANGE_M_S,
    "attack_angle_deg": (-720, 720),
    "irradiance_w_m2": (0, 4000),
    "elevation_m": (-500, 7000),
    "inclination_deg": (0, 80),
}


def ampacity(
    conductor: Conductor,
    *,
    max_temperature_c: ArrayLike,
    air_temperature_c: ArrayLike,
    wind_speed_m_s: ArrayLike,
    attack_angle_deg: ArrayLike,
    irradiance_w_m2: ArrayLike,
    elevation_m: ArrayLike = 0,
    inclination_deg: ArrayLike = 0,
    model: ThermalModel = "cigre601",
) -> Any:
    """The steady current in A that holds one conductor at `max_temperature_c`; 0 where no current is safe.

    Arrays broadcast, and NaN in gives NaN out. Wind and irradiance are those at the conductor.
    """
    exposure = (air_temperature_c, wind_speed_m_s, attack_angle_deg, irradiance_w_m2, elevation_m, inclination_deg)
    return _evaluate(_ampacities_a, conductor, model, {"max_temperature_c": max_temperature_c}, exposure)


def conductor_temperature(
    conductor: Conductor,
    *,
    current_a: ArrayLike,
    air_temperature_c: ArrayLike,
    wind_speed_m_s: ArrayLike,
    attack_angle_deg: ArrayLike,
    irradiance_w_m2: ArrayLike,
    elevation_m: ArrayLike = 0,
    inclination_deg: ArrayLike = 0,
    model: ThermalModel = "cigre601",
) -> Any:
    """The steady temperature in degC at `current_a`; infinite above 700 degC. Otherwise like `ampacity`."""
    exposure = (air_temperature_c, wind_speed_m_s, attack_angle_deg, irradiance_w_m2, elevation_m, inclination_deg)
    return _evaluate(_temperatures_c, conductor, model, {"current_a": current_a}, exposure)


def _evaluate(
    compiled: Callable[[Wire, Floats], Floats],
    conductor: Conductor,
    model: str,
    given: dict[str, ArrayLike],
    exposure: tuple[ArrayLike, ...],
) -> Any:
    if not isinstance(conductor, Conductor):
        raise InputError(f'{conductor!r} is not a Conductor. Take one from the catalogue: dlr_opf.conductor("Drake").')
    if model not in get_args(ThermalModel):
        raise InputError(f'no thermal model "{model}". {suggestion(str(model), get_args(ThermalModel))}')
    arguments = given | dict(zip(Exposure._fields, exposure, strict=True))
    arrays = {name: _checked(name, value) for name, value in arguments.items()}
    try:
        cases = np.stack(np.broadcast_arrays(*arrays.values()), axis=-1)
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.shape)
        raise InputError(f"These shapes do not broadcast: {shapes}. Give arrays of one length.") from None
    known = ~np.isnan(cases).any(axis=-1)
    result = np.full(known.shape, np.nan)
    result[known] = compiled(wire(conductor), np.ascontiguousarray(cases[known]))
    return result if result.shape else float(result)


def _checked(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r}. Give a number or an array of numbers.") from None
    low, high = _RANGES[name]
    if (outside := array[(array < low) | (array > high)]).size:
        raise InputError(f"{name} is {outside[0]:g}, outside {low:g} to {high:g}. Check its unit.")
    return array


@equation
def _exposure(case: Floats) -> Exposure:
    return Exposure(case[1], case[2], folded_angle_deg(case[3]), case[4], case[5], case[6])


@kernel
def _ampacities_a(conductor: Wire, cases: Floats) -> Floats:
    return np.array([steady_ampacity_a(conductor, case[0], _exposure(case)) for case in cases])


@kernel
def _temperatures_c(conductor: Wire, cases: Floats) -> Floats:
    return np.array([steady_temperature_c(conductor, case[0], _exposure(case)) for case in cases])
