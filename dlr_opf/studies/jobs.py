"""A command whose inputs are read and checked, ready to be carried out."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Source
from dlr_opf.results.store import load_results, store
from dlr_opf.results.tables import Chunk, Results, in_memory
from dlr_opf.studies.loading import load_study
from dlr_opf.studies.study import Study

Place: TypeAlias = str | os.PathLike[str]
GivenRatings: TypeAlias = Results | pd.DataFrame | Place
OnStep: TypeAlias = Callable[[int], None]


@dataclass(frozen=True)
class Job:
    """`chunks` does the work, and reports each number of steps that it finishes."""

    manifest: dict[str, Any]
    notes: Notes
    chunks: Callable[[OnStep], Iterable[Chunk]]

    def execute(self, out: Place | None, *, overwrite: bool, on_step: OnStep = lambda _: None) -> Results:
        if out is None:
            return in_memory(self.manifest, list(self.chunks(on_step)))
        return store(Path(out), self.manifest, self.chunks(on_step), overwrite=overwrite)

    def for_python(self, out: Place | None, *, overwrite: bool) -> Results:
        self.notes.raise_warnings(stacklevel=3)
        return self.execute(out, overwrite=overwrite)


def as_study(study: Study | Place) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def opened(ratings: GivenRatings) -> Results | Source:
    """Results if it is results or their folder; else a table or its file."""
    if isinstance(ratings, Results | pd.DataFrame):
        return ratings
    return load_results(ratings) if Path(ratings).is_dir() else Path(ratings)


def ratings_source(ratings: Results | Source) -> Source:
    if not isinstance(ratings, Results):
        return ratings
    if ratings.ratings.empty:
        raise InputError(f"{ratings.folder or 'The results'}: no ratings here. Name the results of rate or run.")
    return ratings.ratings
