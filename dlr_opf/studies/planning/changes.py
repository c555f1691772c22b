"""What each kind of candidate does to the grid."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlr_opf.grid.compensators import compensator_fault
from dlr_opf.grid.elements import Generator, Grid
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.tables import find_id
from dlr_opf.renewables.farms import Farm, refuse_unknown_curve
from dlr_opf.studies.planning.settings import Candidate, DynamicRating, ParallelLine, SeriesCompensation, WindFarm
from dlr_opf.studies.planning.stringing import add_new_line, reconductor
from dlr_opf.studies.planning.variants import Variant
from dlr_opf.studies.reading import Inputs
from dlr_opf.studies.study import amended


def variant_of(candidate: Candidate, inputs: Inputs, live: Grid) -> Variant:
    """The parts of a set are built in their order."""
    variant = Variant(inputs, live)
    for part in inputs.study.plan.parts(candidate):
        _CHANGES[part.kind](variant, part)
    return variant


def _add_circuits(variant: Variant, candidate: ParallelLine) -> None:
    for line in variant.branches(candidate.lines):
        inputs, name, count = variant.inputs, f"{line.id} ({candidate.name})", line.circuits
        _refuse_taken(name, variant.grid.branches)
        twin = replace(
            line,
            id=name,
            impedance_pu=line.impedance_pu * count,
            from_shunt_pu=line.from_shunt_pu / count,
            to_shunt_pu=line.to_shunt_pu / count,
            rating_mva=line.rating_mva / count,
            circuits=1,
        )
        data = inputs.equipment.lines.get(line.id)
        data = data and replace(data, equipment_limit_a=data.equipment_limit_a / count)
        variant.put_line(twin, data, inputs.equipment.spans.get(line.id))
        variant.twins[name] = line.id
        if route := variant.grid.routes.get(line.id):
            variant.change_grid(routes={name: route})
        if inputs.static_table:
            variant.change(static_table=inputs.static_table.with_line(twin, line.id, partial(np.multiply, 1 / count)))
        if (rating := inputs.study.rating).lines and any(find_id(word, [line.id]) for word in rating.lines):
            chosen = rating.model_copy(update={"lines": (*rating.lines, name)})
            variant.change(study=amended(inputs.study, rating=chosen))
    variant.notes.assume("a second circuit is a copy of the first, with no coupling between the two.")


def _add_compensators(variant: Variant, candidate: SeriesCompensation) -> None:
    for line in variant.branches(candidate.lines):
        if fault := compensator_fault(line, candidate.min_percent, candidate.max_percent):
            raise InputError(fault)
        shares = candidate.min_percent / 100, candidate.max_percent / 100
        variant.change(compensators={**variant.inputs.compensators, line.id: shares})
        variant.touched.append(line.id)
    variant.notes.assume("a compensator has no losses and no current limit of its own, and moves freely in each step.")


def _choose_lines(variant: Variant, candidate: DynamicRating) -> None:
    names = [line.id for line in variant.branches(candidate.lines)]
    variant.chosen = list(dict.fromkeys([*(variant.chosen or ()), *names]))
    variant.touched += names


def _add_wind_farm(variant: Variant, candidate: WindFarm) -> None:
    bus, name = variant.grid.buses[variant.bus(candidate.bus)], candidate.name
    _refuse_taken(name, variant.grid.generators)
    refuse_unknown_curve(candidate, variant.inputs.curves, "power_curve")
    powers = dict.fromkeys(("p_mw", "q_mvar", "min_p_mw", "min_q_mvar", "max_q_mvar"), 0.0)
    variant.change_grid(generators={name: Generator(id=name, bus=bus.id, max_p_mw=candidate.capacity_mw, **powers)})  # type: ignore[arg-type]
    farm = Farm(name, candidate.capacity_mw, bus.latitude, bus.longitude, candidate)
    variant.change(farms=[*variant.inputs.farms, farm])


def _add_line(variant: Variant, candidate: Any) -> None:
    _refuse_taken(candidate.name, variant.grid.branches)
    add_new_line(variant, candidate)


def _refuse_taken(name: str, elements: Mapping[str, Any]) -> None:
    if name in elements:
        raise InputError(f'the grid already has an element "{name}". Give the candidate another name.')


_CHANGES: dict[str, Callable[[Variant, Any], None]] = {
    "parallel-line": _add_circuits,
    "new-line": _add_line,
    "reconductor": reconductor,
    "series-compensation": _add_compensators,
    "dynamic-rating": _choose_lines,
    "wind-farm": _add_wind_farm,
}
