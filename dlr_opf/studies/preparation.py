"""Read and check all that a study names. Bad input stops here, before anything is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dlr_opf.grid.elements import Grid
from dlr_opf.grid.equipment_tables import with_bus_places, with_shunt_banks, with_tap_ranges
from dlr_opf.grid.line_table import LineData, with_line_table, with_line_voltages
from dlr_opf.grid.reading import read_grid
from dlr_opf.grid.topology import energised
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import Steps
from dlr_opf.inputs.tables import Source
from dlr_opf.opf.problem import Problem
from dlr_opf.opf.vetting import vet
from dlr_opf.rating.choice import chosen_lines
from dlr_opf.rating.lines import LineBuilder
from dlr_opf.rating.rater import Rater
from dlr_opf.rating.ratings import Ratings
from dlr_opf.rating.saved import read_saved_ratings
from dlr_opf.rating.spans import Span, Surveyor, read_spans
from dlr_opf.studies.horizon import refuse_steps_outside, steps_of
from dlr_opf.studies.loading import matching_files
from dlr_opf.studies.profiles import StepProfiles, read_profiles
from dlr_opf.studies.study import Study
from dlr_opf.thermal.catalogue import bundled_catalogue
from dlr_opf.weather.on_steps import covered_period, weather_on
from dlr_opf.weather.reading import read_stations
from dlr_opf.weather.station import Station


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """`rater` is None without weather. `problem` and `profiles` are None if nothing is to be solved."""

    grid: Grid
    steps: Steps
    notes: Notes
    rater: Rater | None
    ratings: Ratings | None
    problem: Problem | None = None
    profiles: StepProfiles | None = None


@dataclass(frozen=True)
class _Equipment:
    grid: Grid
    lines: dict[str, LineData]
    spans: dict[str, list[Span]]


def weather_sources(study: Study) -> list[Source]:
    patterns = [each for each in study.weather.files if isinstance(each, Path)]
    files = dict.fromkeys(file for pattern in patterns for file in matching_files(pattern))
    # A wildcard may catch the station table too.
    files.pop(study.weather.stations if isinstance(study.weather.stations, Path) else Path(), None)
    return [*files, *(each for each in study.weather.files if not isinstance(each, Path))]


def prepare(study: Study, *, to_rate: bool, to_solve: bool, saved_ratings: Source | None = None) -> Prepared:
    notes = Notes()
    equipment = _read_equipment(study, notes)
    whole, minutes = equipment.grid, study.horizon.step_minutes
    stations = read_stations(weather_sources(study), study.weather, notes)
    needs_profiles = to_solve or study.horizon.start is None or study.horizon.hours is None
    profiles = read_profiles(study.profiles, whole, notes) if needs_profiles else {}
    saved = None if saved_ratings is None else read_saved_ratings(saved_ratings, whole, notes)

    covered = {profile.name: profile.period(minutes) for profile in profiles.values()}
    binding = dict(covered) if to_solve else {}
    if saved:
        binding[saved.table.name] = saved.period(minutes)
    if stations and (period := covered_period(stations, minutes)):
        binding[f"The weather in {stations[0].source}" + (" and the rest" if len(stations) > 1 else "")] = period
    offset = next((station.standard_offset for station in stations if station.standard_offset is not None), None)
    steps = steps_of(study.horizon, covered | binding, offset, notes)
    refuse_steps_outside(steps, binding)

    dispatched = [
        unit for key in ("available_p_mw", "scheduled_p_mw") if key in profiles for unit in profiles[key].values
    ]
    grid = energised(whole, notes, switched_on=set(dispatched))
    rater = _rater(study, equipment, grid, stations, steps, notes) if stations else None
    ratings = saved.on(steps, grid, notes) if saved else rater.rate(steps, notes) if rater and to_rate else None
    if not to_solve:
        return Prepared(grid=grid, steps=steps, notes=notes, rater=rater, ratings=ratings)

    if study.opf.resistance == "temperature" and rater is None:
        raise InputError('opf.resistance = "temperature" needs weather. Give weather.files, or set it to "fixed".')
    step_profiles = StepProfiles(profiles, steps, grid, notes)
    problem = Problem(
        grid=grid,
        settings=study.opf,
        renewable=tuple(step_profiles.available_p_mw),
        scheduled=tuple(step_profiles.scheduled_p_mw),
        rated=tuple(line.id for line in ratings.lines) if ratings else (),
        heated=tuple(n.branch.id for n in rater.lines) if rater and study.opf.resistance == "temperature" else (),
    )
    vet(problem, notes)
    return Prepared(
        grid=grid, steps=steps, notes=notes, rater=rater, ratings=ratings, problem=problem, profiles=step_profiles
    )


def _read_equipment(study: Study, notes: Notes) -> _Equipment:
    files = study.grid
    grid = read_grid(files.file)
    notes.take(grid.notes)
    for source, amend in (
        (files.buses, with_bus_places),
        (files.taps, with_tap_ranges),
        (files.shunts, with_shunt_banks),
    ):
        grid = grid if source is None else amend(grid, source, notes)
    catalogue = (
        bundled_catalogue() if files.conductors is None else bundled_catalogue().extended(files.conductors, notes)
    )
    grid, lines = (grid, {}) if files.lines is None else with_line_table(grid, files.lines, catalogue, notes)
    grid = with_line_voltages(grid, notes)
    branches = grid.branches
    notes.warn_of(
        "line",
        (
            n
            for n, data in lines.items()
            if data.equipment_limit_a < 0.999 * branches[n].rating_mva / branches[n].mva_per_a
        ),
        "equipment_limit_a is below the static rating. It caps only dynamic ratings, so lower static_a too.",
    )
    return _Equipment(grid, lines, {} if files.spans is None else read_spans(files.spans, grid, catalogue, notes))


def _rater(
    study: Study, equipment: _Equipment, grid: Grid, stations: Sequence[Station], steps: Steps, notes: Notes
) -> Rater:
    builder = LineBuilder(Surveyor(grid, stations, study.weather.max_distance_km), stations, study.rating)
    chosen = chosen_lines(equipment.grid, grid, study.rating, notes)
    lines = builder.build_all(chosen, equipment.lines, equipment.spans, notes)
    if not lines:
        is_unrated = chosen and all(math.isinf(line.rating_mva) for line in chosen)
        cure = (
            "Give each a static_a or a conductor in grid.lines"
            if is_unrated
            else "Check the choice of lines under [rating]"
        )
        notes.warn(f"No line gets a dynamic rating. {cure}.")
    return Rater(lines, weather_on(stations, steps, notes), study.rating, study.weather)
