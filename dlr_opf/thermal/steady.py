"""Steady ampacity, temperature and heat terms of one conductor, for numbers or arrays."""

from math import inf
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dlr_opf.inputs.arrays import Floats
from dlr_opf.thermal import balance
from dlr_opf.thermal.arguments import Conditions, cases, plain
from dlr_opf.thermal.compiling import kernel
from dlr_opf.thermal.conductor import Conductor
from dlr_opf.thermal.records import Limit, Method, Wire, exposure_of

_TERMS = (
    "ampacity_a",
    "surface_temperature_c",
    "resistance_ohm_per_km",
    "joule_w_m",
    "solar_w_m",
    "convection_w_m",
    "radiation_w_m",
)


def ampacity(conductor: Conductor, *, max_temperature_c: ArrayLike, **conditions: Unpack[Conditions]) -> Any:
    """The steady current in A that holds one conductor at `max_temperature_c`; 0 where no current is safe.

    The weather at the conductor: air_temperature_c, wind_speed_m_s, attack_angle_deg, irradiance_w_m2 and, if not 0,
    elevation_m and inclination_deg. Arrays broadcast, and NaN in gives NaN out.
    The method, as under [rating] in a study: model, fixed45, max_reynolds, radial_conductivity_w_m_k.
    """
    return cases("ampacity", conductor, conditions, max_temperature_c=max_temperature_c).each(_ampacities_a)


def conductor_temperature(conductor: Conductor, *, current_a: ArrayLike, **conditions: Unpack[Conditions]) -> Any:
    """The steady temperature in degC at `current_a`; infinite above 700 degC. Other arguments as for `ampacity`."""
    return cases("conductor_temperature", conductor, conditions, current_a=current_a).each(_temperatures_c)


def heat_terms(
    conductor: Conductor, *, max_temperature_c: ArrayLike, **conditions: Unpack[Conditions]
) -> dict[str, Any]:
    """The ampacity, and each term of the heat balance at it. Arguments as for `ampacity`."""
    given = cases("heat_terms", conductor, conditions, max_temperature_c=max_temperature_c)
    terms = np.full((*given.rows.shape[:-1], len(_TERMS)), np.nan)
    for index in np.ndindex(given.rows.shape[:-1]):
        if not np.isnan(given.rows[index]).any():
            terms[index] = _terms(given.wire, given.method, given.rows[index])
    return {name: plain(terms[..., index]) for index, name in enumerate(_TERMS)}


def _terms(wire: Wire, method: Method, row: Floats) -> tuple[float, ...]:
    limit, exposure = Limit(row[6], inf), exposure_of(row)
    current_a = balance.steady_ampacity_a(wire, limit, exposure, method)
    mean_c = balance.allowed_mean_c(wire, limit, current_a, method)
    surface_c = mean_c - balance.half_gradient_k(wire, mean_c, current_a, method)
    return (
        current_a,
        surface_c,
        1000 * balance.resistance_ohm_m(wire, mean_c, current_a),
        balance.joule_heating_w_m(wire, mean_c, current_a),
        balance.solar_heating_w_m(wire, exposure.irradiance_w_m2),
        balance.convective_cooling_w_m(wire, surface_c, exposure, method),
        balance.radiative_cooling_w_m(wire, surface_c, exposure.air_temperature_c),
    )


@kernel
def _ampacities_a(wire: Wire, method: Method, rows: Floats) -> Floats:
    currents_a = np.empty(len(rows))
    for at in range(len(rows)):
        currents_a[at] = balance.steady_ampacity_a(wire, Limit(rows[at, 6], inf), exposure_of(rows[at]), method)
    return currents_a


@kernel
def _temperatures_c(wire: Wire, method: Method, rows: Floats) -> Floats:
    means_c = [balance.steady_mean_c(wire, row[6], exposure_of(row), method) for row in rows]
    return np.array([balance.core_c(wire, means_c[at], rows[at, 6], method) for at in range(len(rows))])
