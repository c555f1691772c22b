"""The results of a run, in memory or in a folder."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from dlr_opf.results.schema import SCHEMAS
from dlr_opf.results.summary import summarise

Chunk = dict[str, pa.Table]


def _table(name: str) -> Any:
    return cached_property(lambda results: results._read(name))


class Results:
    """Each table is a DataFrame, read on first use. One that the command does not produce is empty.

    `manifest` has the settings, the hashes of the inputs and the package versions. `folder` is None in memory.
    """

    lines = _table("lines")
    spans = _table("spans")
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

    def __init__(
        self, manifest: dict[str, Any], pieces: Callable[[str], Iterable[pa.Table]], folder: Path | None = None
    ) -> None:
        self.manifest, self.folder, self._pieces = manifest, folder, pieces

    @property
    def assumptions(self) -> list[str]:
        return list(self.manifest["assumptions"])

    @property
    def warnings(self) -> list[str]:
        return list(self.manifest["warnings"])

    def summary(self) -> dict[str, Any]:
        """The totals and findings that the command line shows, as plain values."""
        return summarise(self.manifest, self._read)

    def __repr__(self) -> str:
        place = f" in {self.folder}" if self.folder else ""
        return f"<Results of {self.manifest['command']}{place}: {self.manifest['horizon']['steps']} steps>"

    def _read(self, table: str, columns: list[str] | None = None) -> pd.DataFrame:
        columns = columns or SCHEMAS[table].names
        pieces = (piece.select(columns) for piece in self._pieces(table))
        return pa.concat_tables([SCHEMAS[table].empty_table().select(columns), *pieces]).to_pandas()


def in_memory(manifest: dict[str, Any], chunks: list[Chunk]) -> Results:
    return Results(manifest, lambda table: [chunk[table] for chunk in chunks if table in chunk])
