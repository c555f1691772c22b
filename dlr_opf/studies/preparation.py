"""Read and check all that a study names. Bad input stops here, before anything is solved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dlr_opf.grid.elements import Grid
from dlr_opf.grid.topology import energised, unserved_loads
from dlr_opf.inputs.errors import InputError, listed
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.steps import Period, Steps
from dlr_opf.inputs.tables import Source
from dlr_opf.opf.problem import Problem
from dlr_opf.opf.vetting import vet
from dlr_opf.rating.margins import RatingStream
from dlr_opf.rating.past_errors import margins_from_the_past
from dlr_opf.rating.rater import Rater
from dlr_opf.rating.ratings import Ratings, recut
from dlr_opf.rating.risk import LeadMargins
from dlr_opf.rating.saved import LineSeries, read_saved_ratings, saved_on
from dlr_opf.security.setting_up import Outages
from dlr_opf.studies.equipment import read_equipment, why_no_line_is_rated
from dlr_opf.studies.horizon import refuse_steps_outside, steps_of, steps_within
from dlr_opf.studies.loading import matching_files
from dlr_opf.studies.outages import Analysis, is_scheduled, opf_settings, study_outages
from dlr_opf.studies.profiles import StepProfiles, read_profiles
from dlr_opf.studies.study import Study
from dlr_opf.weather.forecasts import members
from dlr_opf.weather.on_steps import covered_period
from dlr_opf.weather.reading import read_stations
from dlr_opf.weather.station import LEAD_NAME, Station


@dataclass(frozen=True, kw_only=True)
class Prepared:
    """`rater` is None if no line has a heat balance. `problem` and `profiles` are None if nothing is to be solved."""

    grid: Grid
    steps: Steps
    notes: Notes
    unserved_load_mw: float
    rater: Rater | None
    ratings: RatingStream | Ratings | None  # worked out as they are needed, or saved ones
    saved: LineSeries | None
    problem: Problem | None = None
    profiles: StepProfiles | None = None
    outages: Outages | None = None

    def ratings_by(self, steps: int) -> Iterator[Ratings]:
        return recut([self.ratings] if isinstance(self.ratings, Ratings) else self.ratings or (), steps)


def weather_sources(study: Study, key: str = "files") -> list[Source]:
    given = getattr(study.weather, key)
    files = dict.fromkeys(file for each in given if isinstance(each, Path) for file in matching_files(each))
    # A wildcard may catch the station table too.
    files.pop(study.weather.stations if isinstance(study.weather.stations, Path) else Path(), None)
    return [*files, *(each for each in given if not isinstance(each, Path))]


def prepare(
    study: Study, *, to_rate: bool, to_solve: bool, saved_ratings: Source | None = None, analysis: Analysis = None
) -> Prepared:
    """To rate beside saved ratings is to monitor them: the horizon then shrinks to what they and the weather cover."""
    notes = Notes()
    is_monitoring = to_rate and saved_ratings is not None
    equipment = read_equipment(study, notes)
    whole, minutes, settings = equipment.grid, study.horizon.step_minutes, study.rating
    weathers = members(_stations(study, "files", notes))
    stations = weathers[0]
    sets_the_horizon = not is_monitoring and (study.horizon.start is None or study.horizon.hours is None)
    profiles = read_profiles(study.profiles, whole, notes) if to_solve or sets_the_horizon else {}
    series = None if saved_ratings is None else read_saved_ratings(saved_ratings, whole, notes)

    covered = {profile.name: profile.period(minutes) for profile in profiles.values()}
    binding: dict[str, Period] = dict(covered) if to_solve else {}
    if series:
        binding[series.table.name] = series.period(minutes)
    if stations and (period := covered_period(stations, minutes)):
        binding[f"The weather in {stations[0].source}" + (" and the rest" if len(stations) > 1 else "")] = period
    offset = next((station.standard_offset for station in stations if station.standard_offset is not None), None)
    steps = steps_of(study.horizon, covered | binding, offset, notes)
    steps = steps_within(steps, binding) if is_monitoring else steps
    refuse_steps_outside(steps, binding)

    dispatched = {
        unit for key in ("available_p_mw", "scheduled_p_mw") if key in profiles for unit in profiles[key].values
    }
    grid = energised(whole, notes, switched_on=dispatched)
    can_rate = bool(stations) or not settings.follows_weather
    rater = None
    ratings: RatingStream | Ratings | None = None
    if can_rate or settings.static == "seasonal":
        inputs = equipment.line_inputs(study, grid, notes)
        rater = Rater(inputs, weathers, study.weather, steps, notes, study.compute.workers)
        if not rater.lines:
            notes.warn(f"No line gets a dynamic rating. {why_no_line_is_rated(rater.inputs)}")
    if rater and can_rate and to_rate:
        ratings = RatingStream(rater, notes, _margins(study, rater, notes, may_be_measured=is_monitoring))
        if to_solve:
            # Rating twice costs little beside solving, and the user hears of fallbacks before a long run.
            ratings.survey()
    if settings.static == "seasonal":
        notes.assume("The static scenario has the seasonal ratings in place of the grid's, on the rated lines.")
    if series and not is_monitoring:
        seasonal_a = dict(zip(_seasonal_lines(rater), rater.static_a(rater.whole).T, strict=False)) if rater else {}
        ratings = saved_on(series, steps, grid, equipment.lines, seasonal_a, notes)
    prepared = Prepared(
        grid=grid,
        steps=steps,
        notes=notes,
        unserved_load_mw=sum(load.p_mw for load in unserved_loads(whole, grid)),
        rater=rater,
        ratings=ratings,
        saved=series,
    )
    if not to_solve:
        return prepared
    prepared = _with_problem(prepared, study, StepProfiles(profiles, steps, grid, notes), analysis)
    if not (analysis or study.opf.secure):
        return prepared
    assert prepared.problem
    return replace(
        prepared, outages=study_outages(study, analysis, whole, prepared.problem, rater if to_rate else None, notes)
    )


def _seasonal_lines(rater: Rater | None) -> list[str]:
    return [line.branch.id for line in rater.lines] if rater and rater.settings.static == "seasonal" else []


def _stations(study: Study, key: str, notes: Notes) -> list[Station]:
    # One issue time for the weather says nothing of earlier forecasts.
    source = study.weather if key == "files" else study.weather.model_copy(update={"issued": None})
    return read_stations(weather_sources(study, key), source, notes, needs_wind=study.rating.kind == "dynamic")


def _margins(study: Study, rater: Rater, notes: Notes, *, may_be_measured: bool) -> dict[str, LeadMargins] | None:
    has_past = [bool(study.weather.past_forecasts), bool(study.weather.past_measurements)]
    is_ensemble = len(rater.members) > 1
    if study.rating.risk_percent is None:
        if any(has_past):
            notes.warn("Past forecasts and measurements are not used, because rating.risk_percent is not set.")
        return None
    if is_ensemble and not any(has_past):
        return None
    if may_be_measured and not is_ensemble and all(s.records.frame()[LEAD_NAME].isna().all() for s in rater.stations):
        notes.assume("The newer weather has no issue time, so it counts as measured and gets no margin for risk.")
        return None
    if is_ensemble:
        raise InputError("rating.risk_percent has both ensemble members and past forecasts to go by. Leave one out.")
    if not all(has_past):
        raise InputError(
            "rating.risk_percent needs one of two things: ensemble members, in a column `member` of the weather; or "
            "both weather.past_forecasts and weather.past_measurements."
        )
    past = (_stations(study, key, notes) for key in ("past_forecasts", "past_measurements"))
    return margins_from_the_past(rater, *past, notes=notes)


def _with_problem(prepared: Prepared, study: Study, profiles: StepProfiles, analysis: Analysis) -> Prepared:
    rater, ratings, settings = prepared.rater, prepared.ratings, opf_settings(study, analysis, prepared.notes)
    heated: tuple[str, ...] = ()
    if settings.resistance == "temperature":
        if not (rater and rater.stations):
            raise InputError('opf.resistance = "temperature" needs weather. Give weather.files, or set it to "fixed".')
        heated = tuple(line.branch.id for line in rater.lines)
    if ratings and (minutes := settings.emergency_minutes):
        if minutes not in ratings.emergency_minutes:
            raise InputError(
                f"opf.emergency_minutes is {minutes:g}, but this run has emergency ratings for "
                f"{listed(ratings.emergency_minutes) or 'no duration'}. "
                "Add it to rating.emergency_minutes, and use run."
            )
        prepared.notes.warn(f"The dynamic scenario has emergency ratings, which hold for {minutes:g} minutes only.")
    problem = Problem(
        grid=prepared.grid,
        settings=settings,
        renewable=tuple(profiles.available_p_mw),
        scheduled=tuple(profiles.scheduled_p_mw),
        rated=tuple(
            dict.fromkeys((*_seasonal_lines(rater), *(line.id for line in (ratings.lines if ratings else ()))))
        ),
        heated=heated,
    )
    vet(problem, Notes() if is_scheduled(study, analysis) else prepared.notes)
    return replace(prepared, problem=problem, profiles=profiles)
