"""The times, issues and members of a NetCDF variable's layers."""

import re
from typing import Any

import numpy as np

from dlr_opf.inputs.arrays import Integers
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.steps import HOUR_NS, usual_spacing_ns
from dlr_opf.weather.fields import NO_ISSUE, NO_MEMBER, SUNSHINE
from dlr_opf.weather.gridded.variables import HOUR_ENDING, attribute, coordinate

_EARLIEST, _LATEST = np.datetime64("1800", "ns"), np.datetime64("2200", "ns")


class Layers:
    """Each array runs over `sizes`, the variable's dimensions other than those of place and height."""

    def __init__(self, data: Any, name: str, sizes: dict[str, int], source: str) -> None:
        self._data, self._name, self._sizes, self._source = data, name, sizes, source
        self._variable = data.variables[name]
        self._time, self._issue, self._member = (
            coordinate(data, self._variable, r) for r in ("time", "issue", "member")
        )

    def refuse_other_dimensions(self) -> None:
        known = (self._data.variables[each].dims for each in (self._time, self._issue, self._member) if each)
        dims = {"expver", *(dim for each in known for dim in each)}
        if self._time is None or not set(self._data.variables[self._time].dims) <= set(self._sizes):
            raise InputError(
                f'{self._source}: {self._name} has no times. Add a coordinate with the standard name "time".'
            )
        if others := [dim for dim, size in self._sizes.items() if size > 1 and dim not in dims]:
            raise InputError(
                f'{self._source}: {self._name} runs along "{others[0]}", which is no time, place, height or member. '
                "Choose one value of it."
            )

    def periods_ns(self, quantity: str, *, is_energy: bool) -> tuple[Integers, Integers, bool]:
        """Starts and ends, and whether the file states them."""
        time = self._data.variables[self._time]
        stamps_ns = self._spread(self._moments_ns(time, time), time.dims)
        bounds = self._data.variables.get(attribute(time, "bounds"))
        methods = attribute(self._variable, "cell_methods")
        is_instant = "time: point" in methods or not (quantity in SUNSHINE or re.search(r"time: *mean", methods))
        if bounds is not None and bounds.shape == (*time.shape, 2) and not is_instant:
            both_ns = self._moments_ns(bounds, time)
            return self._spread(both_ns.min(-1), time.dims), self._spread(both_ns.max(-1), time.dims), True
        is_satellite = attribute(self._variable, "module") == "sarah"
        is_mean = self._name.lower() in HOUR_ENDING or attribute(self._variable, "GRIB_stepType") == "avg"
        if quantity in SUNSHINE and (is_energy or (is_mean and not is_satellite)):
            return stamps_ns - min(HOUR_NS, usual_spacing_ns(np.unique(stamps_ns)) or HOUR_NS), stamps_ns, False
        return stamps_ns, stamps_ns, True

    def issues_ns(self, ends_ns: Integers) -> Integers:
        """An analysis, which is issued at each of its times, has none."""
        issue = self._data.variables.get(self._issue)
        issues_ns = ends_ns if issue is None else self._spread(self._moments_ns(issue, issue), issue.dims)
        is_analysis = issue is None or (issues_ns == ends_ns).all()
        return np.full_like(ends_ns, NO_ISSUE) if is_analysis else issues_ns

    def members(self) -> Integers:
        member = self._data.variables.get(self._member)
        if member is None or not set(member.dims) <= set(self._sizes):
            return self._spread(np.array(NO_MEMBER), ())
        is_numbered = member.dtype.kind in "iuf"
        return self._spread(member.values if is_numbered else np.arange(member.size).reshape(member.shape), member.dims)

    def _spread(self, values: Any, dims: tuple[str, ...]) -> Integers:
        import xarray as xr

        return np.ravel(xr.Variable(dims, values).set_dims(self._sizes).values).astype(np.int64)

    def _moments_ns(self, values: Any, clock: Any) -> Integers:
        import xarray as xr

        units, calendar = attribute(clock, "units"), attribute(clock, "calendar").lower() or "standard"
        if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
            raise InputError(f'{self._source}: its calendar "{calendar}" has no real dates. Convert it to "standard".')
        coded = xr.Variable(values.dims, values.values, {"units": units, "calendar": calendar})
        try:
            moments = xr.coders.CFDatetimeCoder(use_cftime=False).decode(coded).values
        except (ValueError, OverflowError):
            moments = coded.values
        if moments.dtype.kind != "M" or not ((moments > _EARLIEST) & (moments < _LATEST)).all():
            raise InputError(
                f'{self._source}: its times, in "{units}", are missing or are no dates from 1800 to 2200. '
                'Give them in a unit such as "hours since 2020-01-01".'
            )
        # Times in fractions of a day miss the second by a little.
        return (np.asarray(moments, dtype="datetime64[ns]").view(np.int64) + 500_000_000) // 10**9 * 10**9
