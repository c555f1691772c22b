"""A study's steps in fixed chunks. Each chunk starts afresh, so its results depend on no other."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import pyarrow as pa

from dlr_opf.rating.inventory import line_columns, span_columns
from dlr_opf.results.schema import typed
from dlr_opf.results.tables import Chunk
from dlr_opf.studies.preparation import Prepared

SOLVED_STEPS_PER_CHUNK = 24
RATED_STEPS_PER_CHUNK = 720


class ChunkMaker:
    def __init__(self, prepared: Prepared, scenarios: tuple[str, ...], on_step: Callable[[int], None]) -> None:
        self._prepared, self._scenarios, self._on_step = prepared, scenarios, on_step

    def __iter__(self) -> Iterator[Chunk]:
        count = len(self._prepared.steps)
        size = SOLVED_STEPS_PER_CHUNK if self._scenarios else RATED_STEPS_PER_CHUNK
        for first in range(0, count, size):
            yield self._chunk(range(first, min(count, first + size)))

    def _chunk(self, steps: range) -> Chunk:
        rater, ratings = self._prepared.rater, self._prepared.ratings
        chunk: Chunk = {}
        if rater and steps.start == 0:
            chunk |= {
                "lines": typed("lines", line_columns(rater)),
                "spans": typed(
                    "spans", span_columns(rater, None if self._prepared.saved and self._scenarios else ratings)
                ),
            }
        if ratings:
            part = slice(steps.start, steps.stop)
            chunk["ratings"] = typed("ratings", ratings.columns(part))
            if short := [typed("emergency_ratings", ratings.emergency_columns(part, m)) for m in ratings.emergency_a]:
                chunk["emergency_ratings"] = pa.concat_tables(short)
        if not self._scenarios:
            self._on_step(len(steps))
            return chunk
        pieces = defaultdict(list)
        self._stepper.forget()
        for step in steps:
            for table, piece in self._solve(step):
                pieces[table].append(piece)
            self._on_step(1)
        return chunk | {table: pa.concat_tables(each).combine_chunks() for table, each in pieces.items()}

    def _solve(self, step: int) -> Iterator[tuple[str, pa.Table]]:
        from dlr_opf.opf.solution import columns_by_table

        prepared = self._prepared
        assert prepared.profiles
        thermometer = prepared.rater.thermometer(step) if prepared.rater else None
        time = pa.array(prepared.steps.starts[step : step + 1])[0]
        for after, scenario in zip((None, *self._scenarios), self._scenarios, strict=False):
            limits_mva = prepared.limits_mva(scenario, step)
            (conditions,) = prepared.profiles.conditions(slice(step, step + 1), limits_mva[None])
            solution = self._stepper.solve(conditions, scenario, thermometer, after)
            for table, columns in columns_by_table(solution).items():
                rows = len(next(iter(columns.values())))
                yield table, typed(table, {"time": pa.repeat(time, rows), "scenario": [scenario] * rows, **columns})

    @cached_property
    def _stepper(self) -> Any:
        # Rating alone needs no Pyomo.
        from dlr_opf.opf.models import ac_model
        from dlr_opf.opf.stepper import Stepper

        assert self._prepared.problem
        return Stepper(ac_model(self._prepared.problem))
