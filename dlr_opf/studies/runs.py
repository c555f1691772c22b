"""Ratings alone, the OPF alone, and the two coupled."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.tables import Source
from dlr_opf.results.store import load_results, store
from dlr_opf.results.tables import Results, in_memory
from dlr_opf.studies.chunks import ChunkMaker
from dlr_opf.studies.loading import load_study
from dlr_opf.studies.manifest import manifest_of
from dlr_opf.studies.preparation import prepare
from dlr_opf.studies.study import Study

Command = Literal["rate", "opf", "run"]
Place: TypeAlias = str | os.PathLike[str]
GivenRatings: TypeAlias = Results | pd.DataFrame | Place


def rate(study: Study | Place, out: Place | None = None, *, overwrite: bool = False) -> Results:
    """Rate each line in each step's weather. The arguments are those of `run`."""
    return _execute(Job("rate", study), out, overwrite=overwrite)


def solve_opf(
    study: Study | Place, out: Place | None = None, *, ratings: GivenRatings | None = None, overwrite: bool = False
) -> Results:
    """Solve each step under the grid's own limits, as the scenario `static`, or else under `ratings`, as `dynamic`.

    `ratings` is earlier results or their folder, or a table or file of time, line and dynamic_a.
    """
    return _execute(Job("opf", study, ratings), out, overwrite=overwrite)


def run(study: Study | Place, out: Place | None = None, *, overwrite: bool = False) -> Results:
    """Rate the lines, then solve each step under static and under dynamic limits.

    Nothing is written without `out`. Another run's results in that folder are replaced only with `overwrite`.
    """
    return _execute(Job("run", study), out, overwrite=overwrite)


def as_study(study: Study | Place) -> Study:
    return study if isinstance(study, Study) else load_study(study)


class Job:
    """A command with its inputs read and checked."""

    def __init__(self, command: Command, study: Study | Place, ratings: GivenRatings | None = None) -> None:
        study, saved = as_study(study), _ratings_source(ratings)
        if command == "rate" and not study.weather.files:
            raise InputError("There is no weather to rate the lines in. Set weather.files, or pass --weather.")
        self.prepared = prepare(study, to_rate=command != "opf", to_solve=command != "rate", saved_ratings=saved)
        self._scenarios: tuple[str, ...] = {
            "rate": (),
            "opf": ("dynamic",) if self.prepared.ratings else ("static",),
            "run": ("static", "dynamic") if self.prepared.ratings else ("static",),
        }[command]
        self._manifest = manifest_of(command, study, self.prepared, saved)

    def execute(
        self, out: Place | None, *, overwrite: bool, on_step: Callable[[int], None] = lambda _: None
    ) -> Results:
        chunks = ChunkMaker(self.prepared, self._scenarios, on_step)
        if out is None:
            return in_memory(self._manifest, list(chunks))
        return store(Path(out), self._manifest, chunks, overwrite=overwrite)


def _execute(job: Job, out: Place | None, *, overwrite: bool) -> Results:
    job.prepared.notes.raise_warnings(stacklevel=3)
    return job.execute(out, overwrite=overwrite)


def _ratings_source(ratings: GivenRatings | None) -> Source | None:
    if ratings is None or isinstance(ratings, pd.DataFrame):
        return ratings
    if not isinstance(ratings, Results):
        if not Path(ratings).is_dir():
            return Path(ratings)
        ratings = load_results(ratings)
    if ratings.ratings.empty:
        raise InputError(f"{ratings.folder or 'The results'}: no ratings here. Name the results of rate or run.")
    return ratings.ratings
