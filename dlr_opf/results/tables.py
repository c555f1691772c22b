"""The results of a run, in memory or in a folder."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from dlr_opf.results.notebook import summary_html
from dlr_opf.results.schema import widened
from dlr_opf.results.selection import Selection, selection
from dlr_opf.results.summary import summarise

Chunk = dict[str, pa.Table]
Pieces = Callable[[str, Selection], Iterable[pa.Table]]

_BATCH_ROWS = 100_000


def _table(name: str) -> Any:
    return cached_property(lambda results: results.table(name))


class Results:
    """Each table is a DataFrame, read on first use. One that the command does not produce is empty.

    `manifest` has the settings, the hashes of the inputs and the package versions. `folder` is None in memory.
    """

    lines = _table("lines")
    spans = _table("spans")
    bus_layout = _table("bus_layout")
    branch_layout = _table("branch_layout")
    courses = _table("courses")
    stations = _table("stations")
    ratings = _table("ratings")
    emergency_ratings = _table("emergency_ratings")
    critical_spans = _table("critical_spans")
    monitoring = _table("monitoring")
    comparisons = _table("comparisons")
    steps = _table("steps")
    buses = _table("buses")
    branches = _table("branches")
    generators = _table("generators")
    shunts = _table("shunts")
    dc_links = _table("dc_links")
    violations = _table("violations")
    security = _table("security")
    outages = _table("outages")
    overloads = _table("overloads")
    outage_voltages = _table("outage_voltages")
    outage_loadings = _table("outage_loadings")
    unsecured = _table("unsecured")
    transfers = _table("transfers")
    candidates = _table("candidates")
    candidate_steps = _table("candidate_steps")
    candidate_branches = _table("candidate_branches")
    bottlenecks = _table("bottlenecks")
    sensor_spans = _table("sensor_spans")
    hosting = _table("hosting")
    line_statistics = _table("line_statistics")
    duration_curves = _table("duration_curves")
    seasonal_ratings = _table("seasonal_ratings")

    def __init__(self, manifest: dict[str, Any], pieces: Pieces, folder: Path | None = None) -> None:
        self.manifest, self.folder, self._pieces = manifest, folder, pieces

    def table(
        self,
        name: str,
        *,
        start: Any = None,
        end: Any = None,
        elements: Any = None,
        scenario: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Some of a table, read chunk by chunk so that the rest is never in memory.

        `start` and `end` have a time zone, and `end` is left out. `elements` is one id or several.
        """
        chosen = selection(name, start, end, elements, scenario, columns)
        empty = widened(name, pa.table({}), chosen.columns)
        return pa.concat_tables([empty, *self._pieces(name, chosen)]).to_pandas()

    @property
    def assumptions(self) -> list[str]:
        return list(self.manifest["assumptions"])

    @property
    def warnings(self) -> list[str]:
        return list(self.manifest["warnings"])

    def summary(self) -> dict[str, Any]:
        """The totals and findings that the command line shows, as plain values."""
        return summarise(self.manifest, self.table, partial(batches, self))

    def __repr__(self) -> str:
        place = f" in {self.folder}" if self.folder else ""
        return f"<Results of {self.manifest['command']}{place}: {self.manifest['horizon']['steps']} steps>"

    def _repr_html_(self) -> str:
        return summary_html(self.manifest, self.summary())


def batches(results: Results, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """A table in pieces of a size that is quick to work on. No step is cut in two."""
    held: list[pa.Table] = []
    for piece in results._pieces(table, selection(table, columns=columns)):
        held.append(piece)
        if sum(map(len, held)) >= _BATCH_ROWS:
            yield pa.concat_tables(held)
            held = []
    if sum(map(len, held)):
        yield pa.concat_tables(held)


def in_memory(manifest: dict[str, Any], chunks: Mapping[int, Chunk]) -> Results:
    def pieces(table: str, chosen: Selection) -> Iterator[pa.Table]:
        return (chosen.of(chunks[number][table]) for number in sorted(chunks) if table in chunks[number])

    return Results(manifest, pieces)
