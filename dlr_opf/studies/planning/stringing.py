"""Candidates that string a conductor: a new line, or a new conductor or limit for an old one."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.grid.geodesy import distance_km
from dlr_opf.grid.line_table import LineData
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import find_id
from dlr_opf.rating.defaults import rated_lines
from dlr_opf.rating.lines import RatedLine
from dlr_opf.studies.planning.settings import NewLine, Reconductor, Strung
from dlr_opf.studies.planning.variants import Variant
from dlr_opf.studies.weather_inputs import wanted_places
from dlr_opf.thermal.balance import resistance_ohm_m
from dlr_opf.thermal.conductor import Conductor, wire


def new_line_places(candidates: Iterable[Any], grid: Grid) -> Iterator[tuple[float, float]]:
    """Where they would run. A bus that the grid lacks is refused later."""
    for line in (each for each in candidates if isinstance(each, NewLine)):
        names = [find_id(word, grid.bus_names) for word in (line.from_bus, line.to_bus)]
        ends = [grid.bus_names[name] for name in names if name]
        if len(ends) == 2:
            branch = Branch(id="", kind="overhead", from_bus=ends[0], to_bus=ends[1], impedance_pu=0)
            yield from wanted_places(replace(grid, branches={"": branch}), {})


def add_new_line(variant: Variant, candidate: NewLine) -> None:
    grid, notes = variant.grid, variant.notes
    start, end = (grid.buses[variant.bus(word, must_be_live=False)] for word in (candidate.from_bus, candidate.to_bus))
    if start is end:
        raise InputError("from_bus and to_bus are one bus, or are joined by switches. Name another.")
    voltages_kv = [kv for kv in (start.voltage_kv, end.voltage_kv, candidate.voltage_kv) if kv and not math.isnan(kv)]
    if not voltages_kv:
        raise InputError("the grid file has no voltage for these buses. Give voltage_kv.")
    if max(voltages_kv) > 1.001 * min(voltages_kv):
        raise InputError(f"a line cannot join {min(voltages_kv):g} kV to {max(voltages_kv):g} kV. Name other buses.")
    length_km = candidate.length_km
    if length_km is None:
        length_km = float(distance_km(start.latitude, start.longitude, end.latitude, end.longitude))
        if not length_km > 0:
            raise InputError("the buses have no coordinates to measure the line by. Give length_km.")
        notes.assume(f"the line is {length_km:.1f} km long, straight between its buses.")
    data = _restrung(variant, LineData(), candidate)
    r_ohm_per_km = candidate.r_ohm_per_km
    if r_ohm_per_km is None:
        assert data.conductor
        r_ohm_per_km = _ohm_per_km(variant, data.conductor) / (data.bundle or 1)
        notes.assume(f"the line has its conductor's resistance, {r_ohm_per_km:.4g} ohm/km.")
    if not candidate.b_us_per_km:
        notes.assume("the line has no charging. Give b_us_per_km.")
    base_ohm = voltages_kv[0] ** 2 / grid.base_mva
    shunt_pu = 0.5j * candidate.b_us_per_km * 1e-6 * length_km * base_ohm
    line = Branch(
        id=candidate.name,
        kind="overhead",
        from_bus=start.id,
        to_bus=end.id,
        impedance_pu=complex(r_ohm_per_km, candidate.x_ohm_per_km) * length_km / base_ohm,
        from_shunt_pu=shunt_pu,
        to_shunt_pu=shunt_pu,
        voltage_kv=voltages_kv[0],
    )
    variant.put_line(line, data)
    static_a = candidate.static_a
    if static_a is None:
        static_a = min(_rated(variant, line).design_a, data.equipment_limit_a)
        notes.assume(f"the line has the static rating of rating.design_weather, {static_a:.0f} A.")
    variant.change_grid(branches={line.id: replace(line, rating_mva=static_a * line.mva_per_a)})


def reconductor(variant: Variant, candidate: Reconductor) -> None:
    for line in variant.branches(candidate.lines):
        if line.kind != "overhead":
            raise InputError(f'"{line.id}" is not an overhead line. Name another.')
        before, equipment = _rated(variant, line), variant.inputs.equipment
        old = equipment.lines.get(line.id, LineData())
        is_known = all(each.span.conductor for each in before.spans)
        if candidate.bundle and not (is_known or candidate.conductor):
            raise InputError(f'line "{line.id}" has no conductor to bundle. Give one here, or in grid.lines.')
        data, spans = _restrung(variant, old, candidate), equipment.spans.get(line.id)
        if candidate.conductor and spans:
            spans = [replace(span, conductor=None) for span in spans]
        variant.put_line(line, data, spans)
        after = _rated(variant, line) if is_known or candidate.conductor else _hotter(variant, before, data)
        if min(before.design_a, after.design_a) == 0:
            raise InputError(f'rating.design_weather allows line "{line.id}" no current. Raise its max_temperature_c.')
        # A static rating below the design weather's has some other reason, which is taken to stay.
        static_a = min(after.design_a * min(1, before.static_a / before.design_a), data.equipment_limit_a)
        static_a = candidate.static_a or static_a
        factor = _line_ohm_per_km(variant, after) / _line_ohm_per_km(variant, before)
        impedance_pu = complex(line.impedance_pu.real * factor, line.impedance_pu.imag)
        line = replace(line, rating_mva=static_a * line.mva_per_a, impedance_pu=impedance_pu)
        variant.change_grid(branches={line.id: line})
        _replace_changing_ratings(variant, line, candidate, after.design_a / before.design_a, data.equipment_limit_a)
        variant.notes.assume(f'line "{line.id}" has {factor:.3g} times its resistance, and the same reactance.')
        if not all(each.span.hanging for each in after.spans):
            variant.notes.assume("towers, clearances and fittings allow the change. No sag data says whether they do.")


def _replace_changing_ratings(
    variant: Variant, line: Branch, candidate: Reconductor, factor: float, most_a: float
) -> None:
    """Say what the line's static rating now is. One that a table gives by season grows as the design rating does."""
    table, rating = variant.inputs.static_table, f"of {line.rating_mva / line.mva_per_a:.0f} A"
    if table and any(each.id == line.id for each in table.lines):
        given_a = candidate.static_a
        scaled = table.with_line(line, line.id, lambda old_a: np.minimum(given_a or old_a * factor, most_a))
        variant.change(static_table=scaled)
        rating = rating if given_a else f"{factor:.3g} times that in grid.static_ratings, up to its equipment limit"
    if variant.inputs.study.rating.static == "seasonal":
        if candidate.static_a:
            raise InputError('static_a would have no effect under rating.static = "seasonal". Remove one of them.')
        rating = "from each season's weather"
    variant.notes.assume(f'line "{line.id}" has a static rating {rating}.')


def _restrung(variant: Variant, data: LineData, candidate: Strung) -> LineData:
    given: dict[str, Any] = {
        key: getattr(candidate, key) for key in ("bundle", "max_temperature_c", "equipment_limit_a")
    }
    if candidate.conductor:
        given["conductor"] = variant.inputs.equipment.catalogue.find(candidate.conductor)
        # Where surfaces age, a new one is bright, and sheds less heat.
        is_aged = data.age_years is not None or variant.inputs.study.rating.age_years is not None
        given["age_years"] = 0 if is_aged else None
    data = replace(data, **{key: value for key, value in given.items() if value is not None})
    if (candidate.static_a or 0) > data.equipment_limit_a:
        raise InputError(
            f"static_a is above the equipment limit of {data.equipment_limit_a:g} A. Raise equipment_limit_a."
        )
    return data


def _rated(variant: Variant, line: Branch) -> RatedLine:
    """Whether or not the study chooses to rate it."""
    inputs = variant.inputs
    every = inputs.equipment.line_inputs(inputs.study, variant.grid, Notes())
    alone = replace(every, chosen=[line], critical=None, settings=every.settings.model_copy(update={"bounds": None}))
    if not (found := rated_lines(alone, inputs.weathers[0], Notes())):
        raise InputError(
            f'line "{line.id}" has neither a rating nor a conductor to start from. Give one in grid.lines.'
        )
    return found[0]


def _hotter(variant: Variant, line: RatedLine, data: LineData) -> RatedLine:
    """The same stand-in at the new limit. A fresh one would be scaled to the old rating."""
    settings = variant.inputs.study.rating
    spans = [replace(each, limit=each.limit._replace(core_c=data.max_temperature_c or 0)) for each in line.spans]
    design_a = line.derating * min(each.rating_a(settings.design_weather, settings.method) for each in spans)
    return replace(line, spans=spans, design_a=design_a)


def _line_ohm_per_km(variant: Variant, line: RatedLine) -> float:
    return sum(_ohm_per_km(variant, each.conductor) / each.multiple for each in line.spans) / len(line.spans)


def _ohm_per_km(variant: Variant, conductor: Conductor) -> float:
    return 1000 * resistance_ohm_m(wire(conductor), variant.inputs.study.opf.resistance_reference_c, 0.0)
