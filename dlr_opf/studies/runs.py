"""Ratings alone, the OPF alone, and the two coupled."""

from functools import partial

from dlr_opf.inputs.errors import InputError
from dlr_opf.results.tables import Results
from dlr_opf.studies.chunks import ChunkMaker
from dlr_opf.studies.jobs import GivenRatings, Job, Place, as_study, opened, ratings_source
from dlr_opf.studies.manifest import study_manifest
from dlr_opf.studies.preparation import prepare
from dlr_opf.studies.study import Study


def rate(study: Study | Place, out: Place | None = None, *, overwrite: bool = False) -> Results:
    """Rate each line in each step's weather. The arguments are those of `run`."""
    return rate_job(as_study(study)).for_python(out, overwrite=overwrite)


def solve_opf(
    study: Study | Place, out: Place | None = None, *, ratings: GivenRatings | None = None, overwrite: bool = False
) -> Results:
    """Solve each step under the grid's own limits, as the scenario `static`, or else under `ratings`, as `dynamic`.

    `ratings` is earlier results or their folder, or a table or file of time, line and dynamic_a.
    """
    return opf_job(as_study(study), ratings).for_python(out, overwrite=overwrite)


def run(study: Study | Place, out: Place | None = None, *, overwrite: bool = False) -> Results:
    """Rate the lines, then solve each step under static and under dynamic limits.

    Nothing is written without `out`. Another run's results in that folder are replaced only with `overwrite`.
    """
    return run_job(as_study(study)).for_python(out, overwrite=overwrite)


def rate_job(study: Study) -> Job:
    if study.rating.follows_weather:
        require_weather(study)
    prepared = prepare(study, to_rate=True, to_solve=False)
    return Job(study_manifest("rate", study, prepared), prepared.notes, partial(ChunkMaker, prepared, ()))


def opf_job(study: Study, ratings: GivenRatings | None) -> Job:
    saved = None if ratings is None else ratings_source(opened(ratings))
    prepared = prepare(study, to_rate=False, to_solve=True, saved_ratings=saved)
    chunks = partial(ChunkMaker, prepared, ("dynamic",) if prepared.ratings else ("static",))
    return Job(study_manifest("opf", study, prepared, ratings=saved), prepared.notes, chunks)


def run_job(study: Study) -> Job:
    prepared = prepare(study, to_rate=True, to_solve=True)
    chunks = partial(ChunkMaker, prepared, ("static", "dynamic") if prepared.ratings else ("static",))
    return Job(study_manifest("run", study, prepared), prepared.notes, chunks)


def require_weather(study: Study) -> None:
    if not study.weather.files:
        raise InputError("There is no weather to rate the lines in. Set weather.files, or pass --weather.")
