"""A candidate's chunk, boiled down to what a plan compares."""

from collections.abc import Collection

import numpy as np

from dlr_opf.results.findings import stacked
from dlr_opf.results.schema import of_frame
from dlr_opf.results.summary import CONGESTED_PERCENT, OVER_K
from dlr_opf.results.tables import Chunk
from dlr_opf.studies.preparation import Prepared

_STEP = ["time", "scenario"]


def digest(chunk: Chunk, candidate: str, prepared: Prepared, touched: Collection[str]) -> Chunk:
    """Of the branches it keeps those that are full, in the way of a solution, or touched by the candidate."""
    assert prepared.problem
    steps, branches, units, faults = (chunk[n].to_pandas() for n in ("steps", "branches", "generators", "violations"))
    rated = prepared.rater.lines if prepared.rater else ()
    limits_c = branches["branch"].map({line.branch.id: line.max_temperature_c for line in rated}).astype(float)
    branches["is_congested"] = branches["loading_percent"] >= CONGESTED_PERCENT
    branches["is_overheated"] = branches["conductor_temperature_c"] > limits_c + OVER_K
    units["renewable_mw"] = units["p_mw"] * units["generator"].isin(prepared.problem.renewable)
    by_step = [
        branches.groupby(_STEP, dropna=False)[["is_congested", "is_overheated"]].any().reset_index(),
        units.groupby(_STEP, dropna=False)["renewable_mw"].sum().reset_index(),
        *([chunk["security"].select([*_STEP, "is_secure"]).to_pandas()] if "security" in chunk else []),
    ]
    for columns in by_step:
        steps = steps.merge(columns, how="left", on=_STEP)

    in_the_way = faults[faults["kind"] == "line_limit"].rename(columns={"element": "branch", "amount": "excess_mva"})
    if "security" in chunk:
        worst = chunk["security"].select([*_STEP, "branch", "greatest_loading_percent"]).to_pandas()
        after_percent = branches[[*_STEP, "branch"]].merge(worst, how="left")["greatest_loading_percent"]
        branches["loading_percent"] = np.fmax(branches["loading_percent"], after_percent)
    is_kept = (branches["loading_percent"] >= CONGESTED_PERCENT) | branches["branch"].isin(touched)
    kept = stacked([branches[is_kept], in_the_way])
    if "ratings" in chunk:
        spans = chunk["ratings"].select(["time", "line", "span"]).to_pandas().rename(columns={"line": "branch"})
        kept = kept.merge(spans, how="left", on=["time", "branch"])
    tables = {"candidate_steps": steps, "candidate_branches": kept}
    return {name: of_frame(name, rows.assign(candidate=candidate)) for name, rows in tables.items()}
