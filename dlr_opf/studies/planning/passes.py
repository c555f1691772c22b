"""One pass over the horizon for each candidate, stored in a row of chunks of its own."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.results.tables import Results
from dlr_opf.results.writing import Sink
from dlr_opf.studies.chunks import ChunkMaker
from dlr_opf.studies.memory import give_back_memory
from dlr_opf.studies.planning.changes import variant_of
from dlr_opf.studies.planning.digest import digest
from dlr_opf.studies.planning.sampling import Sample
from dlr_opf.studies.planning.settings import NONE, Candidate
from dlr_opf.studies.planning.variants import Variant
from dlr_opf.studies.preparation import Prepared, prepared_from
from dlr_opf.studies.reading import Inputs
from dlr_opf.studies.workers import OnStep, Workers

_FEW_CHUNKS = 30


@dataclass(frozen=True)
class Baseline:
    """The grid as it stands, and the steps that are solved."""

    inputs: Inputs
    prepared: Prepared
    sample: Sample

    @property
    def scenarios(self) -> tuple[str, ...]:
        return ("static", "dynamic") if self.prepared.ratings else ("static",)

    def with_candidate(self, candidate: Candidate, place: str = "") -> tuple[Variant, Prepared]:
        try:
            variant = variant_of(candidate, self.inputs, self.prepared.grid)
            prepared = prepared_from(variant.inputs, Notes(), to_rate=True, to_solve=True)
            if unrated := [line for line in variant.chosen or () if line not in rated_lines(prepared)]:
                raise InputError(
                    f'"{unrated[0]}" gets no dynamic rating in this study. It must be an overhead line with a rating '
                    "or a conductor, there must be weather, and the choice under [rating] must include it."
                )
        except InputError as error:
            place = place or f'plan.candidates: candidate "{candidate.name}"'
            raise InputError(f"{place}: {error}") from None
        return variant, prepared

    def by_step(self, rows: pd.DataFrame) -> pd.DataFrame:
        """One candidate's rows of `candidate_steps` in one scenario, with an empty row for each step that has none."""
        steps = self.prepared.steps
        return rows.set_index(steps.starts.get_indexer(rows["time"])).reindex(np.arange(len(steps)))


def rated_lines(prepared: Prepared) -> list[str]:
    return [line.id for line in prepared.ratings.lines] if prepared.ratings else []


class Passes:
    """The passes come in an order that depends on the results alone, so a stopped plan finds its chunks again."""

    def __init__(self, baseline: Baseline, sink: Sink, workers: Workers, on_step: OnStep) -> None:
        self._baseline, self._sink, self._workers, self._on_step = baseline, sink, workers, on_step
        self._standing = ChunkMaker(baseline.prepared, baseline.scenarios)
        self._first = 0

    def so_far(self) -> Results:
        return self._sink.so_far()

    def solve_as_it_stands(self) -> None:
        """If every step is solved, its tables are stored in full, as those of `run`."""
        self._solve(self._standing, NONE, self._baseline.prepared, (), in_full=not self._baseline.sample.strata)

    def solve(self, candidate: Candidate, scenarios: tuple[str, ...] | None = None) -> None:
        variant, prepared = self._baseline.with_candidate(candidate)
        maker = ChunkMaker(prepared, scenarios or self._baseline.scenarios, variant.dynamic)
        self._solve(maker, candidate.name, prepared, variant.touched, in_full=False)

    def _solve(
        self, maker: ChunkMaker, name: str, prepared: Prepared, touched: Iterable[str], *, in_full: bool
    ) -> None:
        first, skipped, touched = self._first, self._baseline.sample.skipped_chunks, set(touched)
        self._first += len(maker)
        if len(maker) > _FEW_CHUNKS:
            give_back_memory()
        done = {number - first for number in self._sink.done if first <= number < self._first}
        for number, chunk in maker.chunks(done, self._workers, self._on_step, skipped):
            self._sink.add(first + number, (chunk if in_full else {}) | digest(chunk, name, prepared, touched))
