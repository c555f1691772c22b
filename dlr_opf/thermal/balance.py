"""The steady heat balance of one sub-conductor: Joule + solar = convection + radiation, in W per metre."""

from math import inf, pi, sqrt
from typing import NamedTuple

from dlr_opf.inputs.arrays import Floats
from dlr_opf.thermal.cigre601 import convective_cooling_w_m, kelvin
from dlr_opf.thermal.compiling import equation

STEFAN_BOLTZMANN_W_M2_K4 = 5.670374e-8
# Aluminium has melted by here, and the fits for air stop making sense.
HOTTEST_C = 700.0


class Wire(NamedTuple):
    """A conductor as plain numbers, for compiled code."""

    diameter_m: float
    strand_diameter_m: float
    resistance_0c_ohm_m: float
    resistance_slope_ohm_m_k: float
    emissivity: float
    absorptivity: float


class Exposure(NamedTuple):
    """The weather that a conductor feels, and how it hangs."""

    air_temperature_c: float
    wind_speed_m_s: float
    attack_angle_deg: float
    irradiance_w_m2: float
    elevation_m: float
    inclination_deg: float


@equation
def wire_of(row: Floats) -> Wire:
    return Wire(row[0], row[1], row[2], row[3], row[4], row[5])


@equation
def folded_angle_deg(angle_deg: float) -> float:
    """The angle between two undirected lines: 0 is parallel, 90 is across."""
    turned = abs(angle_deg) % 180
    return min(turned, 180 - turned)


@equation
def resistance_ohm_m(wire: Wire, temperature_c: float) -> float:
    return wire.resistance_0c_ohm_m + wire.resistance_slope_ohm_m_k * temperature_c


@equation
def radiative_cooling_w_m(wire: Wire, surface_c: float, air_c: float) -> float:
    """Net radiation to surroundings at air temperature (CIGRE TB 601)."""
    fourth_powers = kelvin(surface_c) ** 4 - kelvin(air_c) ** 4
    return pi * wire.diameter_m * wire.emissivity * STEFAN_BOLTZMANN_W_M2_K4 * fourth_powers


@equation
def solar_heating_w_m(wire: Wire, irradiance_w_m2: float) -> float:
    return wire.absorptivity * irradiance_w_m2 * wire.diameter_m


@equation
def net_cooling_w_m(wire: Wire, surface_c: float, exposure: Exposure) -> float:
    """The Joule heat that the conductor can shed at this temperature."""
    convection_w_m = convective_cooling_w_m(
        wire.diameter_m,
        wire.strand_diameter_m,
        surface_c,
        exposure.air_temperature_c,
        exposure.wind_speed_m_s,
        exposure.attack_angle_deg,
        exposure.elevation_m,
        exposure.inclination_deg,
    )
    radiation_w_m = radiative_cooling_w_m(wire, surface_c, exposure.air_temperature_c)
    return convection_w_m + radiation_w_m - solar_heating_w_m(wire, exposure.irradiance_w_m2)


@equation
def steady_ampacity_a(wire: Wire, max_temperature_c: float, exposure: Exposure) -> float:
    """Zero where air and sun alone bring the conductor to its limit."""
    cooling_w_m = max(0.0, net_cooling_w_m(wire, max_temperature_c, exposure))
    return sqrt(cooling_w_m / resistance_ohm_m(wire, max_temperature_c))


@equation
def steady_temperature_c(wire: Wire, current_a: float, exposure: Exposure) -> float:
    """Infinite where the conductor would melt. Bisection, because the convection fits have small jumps."""

    def is_heating(temperature_c: float) -> bool:
        return current_a**2 * resistance_ohm_m(wire, temperature_c) > net_cooling_w_m(wire, temperature_c, exposure)

    low_c, high_c = exposure.air_temperature_c, HOTTEST_C
    if is_heating(high_c):
        return inf
    while high_c - low_c > 1e-7:
        middle_c = (low_c + high_c) / 2
        if is_heating(middle_c):
            low_c = middle_c
        else:
            high_c = middle_c
    return low_c
