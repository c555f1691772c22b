"""Buses, with their limits and their places."""

import math
from collections import defaultdict
from collections.abc import Iterator

from dlr_opf.grid.elements import DEFAULT_VOLTAGE_RANGE_PU, Bus, real_voltage_kv
from dlr_opf.grid.pandapower_net.places import bus_places
from dlr_opf.grid.pandapower_net.view import NetView, Row

# A star point or an open line end has no limits of its own. These only keep the solver away from collapse.
_INNER_RANGE_PU = (0.5, 1.5)


def read_buses(view: NetView) -> Iterator[Bus]:
    """Call this after the branches are read, because they name the inner buses."""
    joined: dict[int, list[Row]] = defaultdict(list)
    for row in view.rows("bus"):
        joined[view.bus_position(row.index)].append(row)
    slacks = [*view.rows("ext_grid"), *(row for row in view.rows("gen") if row.get("slack", False))]
    angles_deg = {row.bus(): row.number("va_degree", 0) for row in slacks if row.in_service}
    sources_pu = {f"{row.id}:source": (row.number("vm_pu"),) * 2 for row in view.rows("xward")}
    places = bus_places(view)
    unlimited = []
    for position, name in view.bus_ids.items():
        rows = joined[position]
        low_pu, high_pu = _voltage_range_pu(rows) if rows else sources_pu.get(name, _INNER_RANGE_PU)
        unlimited += [name] if math.isnan(low_pu + high_pu) else []
        latitude, longitude = next((places[row.index] for row in rows if row.index in places), (math.nan, math.nan))
        yield Bus(
            id=name,
            voltage_kv=real_voltage_kv(view.bus_voltage_kv(position)),
            min_vm_pu=DEFAULT_VOLTAGE_RANGE_PU[0] if math.isnan(low_pu) else low_pu,
            max_vm_pu=DEFAULT_VOLTAGE_RANGE_PU[1] if math.isnan(high_pu) else high_pu,
            va_deg=angles_deg.get(name, 0.0),
            is_reference=name in angles_deg,
            area=str(rows[0].get("zone", "")).removesuffix(".0") if rows else "",
            latitude=latitude,
            longitude=longitude,
            in_service=all(row.in_service for row in rows),
        )
    view.notes.assume_of("bus", unlimited, "no voltage limits; 0.9 to 1.1 pu.")


def _voltage_range_pu(rows: list[Row]) -> tuple[float, float]:
    """The tightest limits of the joined buses, or NaN. pandapower writes 0 and 2 for none."""
    lows, highs = [row.number("min_vm_pu", 0) for row in rows], [row.number("max_vm_pu", 2) for row in rows]
    return max(lows) or math.nan, min(highs) if min(highs) < 2 else math.nan
