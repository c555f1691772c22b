"""Emergency ampacity and temperature through time for one conductor, for numbers or arrays."""

from math import ceil, inf, isnan, nan
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError
from dlr_opf.thermal.arguments import Cases, Conditions, broadcast, cases
from dlr_opf.thermal.balance import HOTTEST_C, core_c, steady_mean_c
from dlr_opf.thermal.compiling import kernel
from dlr_opf.thermal.conductor import MASSES, Conductor
from dlr_opf.thermal.records import Limit, Method, Wire, exposure_of
from dlr_opf.thermal.transient import advanced_c, rise_k_s, time_constant_s, transient_ampacity_a


def emergency_ampacity(
    conductor: Conductor,
    *,
    max_temperature_c: ArrayLike,
    initial_temperature_c: ArrayLike,
    minutes: ArrayLike,
    **conditions: Unpack[Conditions],
) -> Any:
    """The constant current in A that takes the conductor to its limit in `minutes`.

    It is the steady ampacity if the conductor starts at or above the limit. Other arguments as for `ampacity`.
    """
    own = {"minutes": minutes, "max_temperature_c": max_temperature_c, "initial_temperature_c": initial_temperature_c}
    return transient_cases("emergency_ampacity", conductor, conditions, **own).each(_emergency_a, at_a_time=200)


def temperature_series(
    conductor: Conductor,
    *,
    current_a: ArrayLike,
    duration_s: ArrayLike,
    initial_temperature_c: float | None = None,
    euler_step_s: float | None = None,
    **conditions: Unpack[Conditions],
) -> Floats:
    """The temperature in degC at the end of each sample of a series. Current and weather hold within a sample.

    By default it starts from the first sample's steady state. `euler_step_s` integrates by forward Euler, as the
    example in CIGRE TB 601 does, in place of the more accurate default. Other arguments as for `ampacity`.
    """
    given = transient_cases("temperature_series", conductor, conditions, duration_s=duration_s, current_a=current_a)
    rows = np.atleast_2d(given.rows)
    if rows.ndim > 2 or np.isnan(rows).any():
        raise InputError("temperature_series: give one series with no gaps. Split it at a gap, or fill the gap.")
    if euler_step_s is not None and not 0.01 <= euler_step_s <= 60:
        raise InputError(f"temperature_series: euler_step_s is {euler_step_s}. Give from 0.01 to 60.")
    (initial_c,) = broadcast({"initial_temperature_c": nan if initial_temperature_c is None else initial_temperature_c})
    return _series_c(given.wire, given.method, rows, float(initial_c), float(euler_step_s or 0))


def transient_cases(caller: str, conductor: Conductor, conditions: Any, **own: ArrayLike) -> Cases:
    given = cases(caller, conductor, conditions, **own)
    conductor.require("a transient", *MASSES)
    return given


@kernel
def _emergency_a(wire: Wire, method: Method, rows: Floats) -> Floats:
    currents_a = np.empty(len(rows))
    for index, row in enumerate(rows):
        series = rows[index : index + 1, :7].copy()
        series[0, 6] *= 60
        currents_a[index] = transient_ampacity_a(wire, Limit(row[7], inf), series, method, row[8])
    return currents_a


@kernel
def _series_c(wire: Wire, method: Method, rows: Floats, mean_c: float, euler_step_s: float) -> Floats:
    temperatures_c = np.empty(len(rows))
    for index, row in enumerate(rows):
        exposure, duration_s, current_a = exposure_of(row), row[6], row[7]
        if isnan(mean_c):
            mean_c = steady_mean_c(wire, current_a, exposure, method)
        if euler_step_s == 0:
            tau_s = time_constant_s(wire, exposure, method)
            mean_c = advanced_c(wire, mean_c, current_a, exposure, method, duration_s, tau_s)
        else:
            count = ceil(duration_s / euler_step_s)
            for _ in range(count):
                mean_c = min(
                    HOTTEST_C, mean_c + duration_s / count * rise_k_s(wire, mean_c, current_a, exposure, method)
                )
        temperatures_c[index] = core_c(wire, mean_c, current_a, method)
    return temperatures_c
