"""Ratings that were worked out before, by this program or another."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dlr_opf.grid.elements import Grid
from dlr_opf.grid.line_table import LINE
from dlr_opf.inputs.errors import counted
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import read_stamps
from dlr_opf.inputs.steps import Period, Steps, overlap, period_of
from dlr_opf.inputs.tables import TIME, Column, Source, Table, read_table
from dlr_opf.rating.ratings import FELT, Ratings

COLUMNS = (
    TIME,
    LINE,
    Column("dynamic_a", need="heading", low=0),
    Column("limited_by", "text"),
    Column("span", "text"),
    *(Column(name) for name in ("static_a", "dynamic_mva", *FELT)),
)


@dataclass(frozen=True)
class SavedRatings:
    table: Table  # with its stamps in UTC

    def period(self, step_minutes: int) -> Period:
        return period_of(pd.DatetimeIndex(self.table.frame["time"].unique()).sort_values(), step_minutes)

    def on(self, steps: Steps, grid: Grid, notes: Notes) -> Ratings:
        """Each step takes the lowest rating that falls in it. Where one is missing, the static rating counts."""
        frame = self.table.frame
        listed = set(frame["line"])
        lines = [line for line in grid.branches.values() if line.id in listed]
        rows = frame.assign(row=np.arange(len(frame))).pivot(index="time", columns="line", values="row")
        found = overlap(rows.index, steps)
        # Row -1 is an empty one, for what the table lacks.
        frame = pd.concat([frame, frame.iloc[:0].reindex([-1])])
        row = rows[[line.id for line in lines]].fillna(-1).to_numpy(dtype=int)[found.record]
        row[found.length_ns.sum(axis=1) == 0] = -1
        given_a = frame["dynamic_a"].to_numpy()[row]
        missing = np.isnan(given_a).any(axis=1) | ~found.covered[:, None]
        given_a = np.nan_to_num(given_a, nan=np.inf)
        static_a = np.array([line.rating_mva / line.mva_per_a for line in lines])
        falls_back = missing & (static_a <= given_a.min(axis=1))
        row = np.where(falls_back, -1, np.take_along_axis(row, given_a.argmin(axis=1)[:, None], axis=1)[:, 0])
        texts = {
            key: frame[key].where(frame[key].fillna("") != "", None).to_numpy()[row] for key in ("limited_by", "span")
        }
        limited_by = np.where(missing, "fallback", texts["limited_by"])
        fallbacks = limited_by == "fallback"
        notes.warn_of(
            "line",
            (line.id for line, has_gap in zip(lines, fallbacks.any(axis=0), strict=True) if has_gap),
            f"{self.table.name} has no dynamic rating in {counted(fallbacks.any(axis=1).sum(), 'step')}. "
            "There the static rating stays, marked fallback.",
        )
        return Ratings(
            steps=steps,
            lines=lines,
            dynamic_a=np.where(falls_back, static_a, given_a.min(axis=1)),
            limited_by=limited_by,
            span=texts["span"],
            felt=frame[list(FELT)].to_numpy()[row],
        )


def read_saved_ratings(source: Source, grid: Grid, notes: Notes) -> SavedRatings:
    table = read_table(source, "ratings", COLUMNS, notes).with_ids("line", grid.branches, unique=False)
    table = replace(table, frame=table.frame.assign(time=read_stamps(table, None, None)))
    table.refuse_repeats("time", "line")
    for row, name in table.frame["line"].drop_duplicates().items():
        if not grid.branches[name].is_line:
            raise table.error(row, f'"{name}" is not a line, and only lines take a rating in amperes. Remove its rows.')
        if np.isnan(grid.branches[name].voltage_kv):
            raise table.error(row, f'line "{name}" has no voltage in the grid file. Give its voltage_kv in grid.lines.')
    return SavedRatings(table)
