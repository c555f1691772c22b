"""The findings of a run, from its tables alone, as plain values."""

import math
from typing import Any

import pandas as pd

from dlr_opf.results.findings import Read, rating_findings

CONGESTED_PERCENT = 99.9
_OVER_PERCENT = 100.1
_OVER_K = 0.1
_MOST_BRANCHES = 5
_MOST_LISTED_STEPS = 24
_ENERGIES = {
    "active_losses_mw": "active_losses_mwh",
    "reactive_losses_mvar": "reactive_losses_mvarh",
    "curtailed_mw": "curtailed_mwh",
    "redispatch_up_mw": "redispatch_up_mwh",
    "redispatch_down_mw": "redispatch_down_mwh",
}


def summarise(manifest: dict[str, Any], read: Read) -> dict[str, Any]:
    step_h = manifest["horizon"]["step_minutes"] / 60
    steps = read("steps", None)
    ratings = read("ratings", ["time", "line", "static_a", "dynamic_a", "raw_a", "limited_by"])
    ratings["ratio"] = ratings["dynamic_a"] / ratings["static_a"].where(ratings["static_a"] > 0)
    columns = ["time", "scenario", "branch", "loading_percent", "current_percent", "conductor_temperature_c"]
    branches = read("branches", columns)
    limits_c = read("lines", ["line", "max_temperature_c"]).set_index("line")["max_temperature_c"]
    branches["over_k"] = branches["conductor_temperature_c"] - branches["branch"].map(limits_c).astype(float)
    # Totals compare like with like, so a step that one scenario could not solve is left out of both.
    unsolved = steps[steps["status"] != "optimal"]
    compared = steps[~steps["time"].isin(unsolved["time"])]
    congested = branches[branches["loading_percent"] >= CONGESTED_PERCENT]
    scenarios = {}
    for scenario, rows in steps.groupby("scenario", sort=False):
        counted = compared[compared["scenario"] == scenario]
        jammed = congested[(congested["scenario"] == scenario) & congested["time"].isin(counted["time"])]
        own = branches[branches["scenario"] == scenario]
        scenarios[scenario] = {
            **{status: (rows["status"] == status).sum() for status in ("optimal", "infeasible", "failed")},
            "objective": counted["objective"].sum(min_count=1) * step_h,
            **{energy: counted[power].sum(min_count=1) * step_h for power, energy in _ENERGIES.items()},
            "congested_hours": jammed["time"].nunique(dropna=False) * step_h if len(counted) else None,
            "greatest_discrete_gap_percent": rows["discrete_gap_percent"].max(),
            "overheated": _worst(own[own["over_k"] > _OVER_K], "over_k", "conductor_temperature_c"),
            "over_current": _worst(own[own["current_percent"] > _OVER_PERCENT], "current_percent"),
        }
    return _plain(
        {
            "command": manifest["command"],
            **manifest["horizon"],
            "objective": manifest["settings"]["opf"]["objective"] if scenarios else None,
            "ratings": _ratings(ratings) if len(ratings) else None,
            "scenarios": scenarios,
            "steps_left_out": unsolved["time"].nunique(dropna=False),
            "unsolved": unsolved[["time", "scenario", "status", "message"]].to_dict("records"),
            "most_loaded": _most_loaded(branches, step_h),
            "by_step": _by_step(ratings, steps, congested)
            if manifest["horizon"]["steps"] <= _MOST_LISTED_STEPS
            else [],
            "unserved_load_mw": manifest.get("unserved_load_mw", 0),
            **rating_findings(manifest, ratings, read),
            "assumptions": manifest["assumptions"],
            "warnings": manifest["warnings"],
        }
    )


def _ratings(ratings: pd.DataFrame) -> dict[str, Any]:
    is_fallback = ratings["limited_by"] == "fallback"
    unsafe = ratings[ratings["ratio"] < 1 - 1e-6]
    return {
        "lines": ratings["line"].nunique(),
        "mean_ratio": ratings["ratio"][~is_fallback].mean(),
        "below_static_percent": 100 * len(unsafe) / len(ratings),
        "fallback_percent": 100 * is_fallback.mean(),
        "unsafe_times": list(unsafe["time"].drop_duplicates()),
        "lowest": ratings.loc[ratings["ratio"].idxmin()].to_dict() if ratings["ratio"].notna().any() else None,
    }


def _worst(rows: pd.DataFrame, measure: str, *others: str) -> dict[str, Any] | None:
    if rows.empty:
        return None
    worst = rows.loc[rows[measure].idxmax(), ["time", "branch", measure, *others]]
    return {"steps": rows["time"].nunique(dropna=False), **worst.to_dict()}


def _most_loaded(branches: pd.DataFrame, step_h: float) -> list[dict[str, Any]]:
    limited = branches.dropna(subset="loading_percent")
    each = (
        limited.assign(hours=(limited["loading_percent"] >= CONGESTED_PERCENT) * step_h)
        .groupby(["branch", "scenario"], sort=False)
        .agg(congested_hours=("hours", "sum"), greatest_loading_percent=("loading_percent", "max"))
    )
    overall = each.round(1).groupby("branch", sort=False).max()
    ranked = overall.sort_values(["congested_hours", "greatest_loading_percent"], ascending=False, kind="stable")
    return [{"branch": branch, **each.loc[branch].to_dict("index")} for branch in ranked.index[:_MOST_BRANCHES]]


def _by_step(ratings: pd.DataFrame, steps: pd.DataFrame, congested: pd.DataFrame) -> list[dict[str, Any]]:
    rows: dict[Any, dict[str, Any]] = {}
    for time, ratios in ratings.groupby("time")["ratio"]:
        rows[time] = {"time": time, "mean_ratio": ratios.mean(), "least_ratio": ratios.min()}
    counts = congested.groupby(["time", "scenario"]).size()
    for step in steps.dropna(subset="time").to_dict("records"):
        rows.setdefault(step["time"], {"time": step["time"]})[step["scenario"]] = {
            **{key: step[key] for key in ("status", "curtailed_mw", "active_losses_mw")},
            "congested_branches": counts.get((step["time"], step["scenario"]), 0)
            if step["status"] == "optimal"
            else None,
        }
    return list(rows.values())


def _plain(value: Any) -> Any:
    """Fit for strict JSON, which has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%dT%H:%M:%SZ")
    value = value.item() if hasattr(value, "item") else value
    return None if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)) else value
