"""The summary's parts on emergency and stabilised ratings, critical spans, monitoring and comparisons."""

from collections.abc import Callable
from typing import Any

import pandas as pd

Read = Callable[[str, list[str] | None], pd.DataFrame]


def rating_findings(manifest: dict[str, Any], ratings: pd.DataFrame, read: Read) -> dict[str, Any]:
    command = manifest["command"]
    return {
        "emergency": _emergency(ratings, read("emergency_ratings", ["time", "line", "minutes", "emergency_a"])),
        "stabilised": _stabilised(ratings),
        "critical_spans": read("critical_spans", None).to_dict("records") if command == "critical" else None,
        "monitoring": _monitoring(read("monitoring", None), manifest["horizon"]["step_minutes"])
        if command == "monitor"
        else None,
        "comparisons": read("comparisons", None).to_dict("records") if command == "compare" else None,
    }


def _emergency(ratings: pd.DataFrame, emergency: pd.DataFrame) -> list[dict[str, Any]]:
    both = emergency.merge(ratings[ratings["dynamic_a"] > 0], on=["time", "line"]) if len(emergency) else None
    ratios = {} if both is None else (both["emergency_a"] / both["dynamic_a"]).groupby(both["minutes"]).mean()
    return [{"minutes": minutes, "mean_ratio_to_dynamic": ratio} for minutes, ratio in ratios.items()]


def _stabilised(ratings: pd.DataFrame) -> dict[str, Any] | None:
    if not (ratings["raw_a"] > ratings["dynamic_a"]).any():
        return None
    changes = (ratings.groupby("line")[["raw_a", "dynamic_a"]].diff().abs() > 0).sum()
    return {
        "raw_changes": changes["raw_a"],
        "changes": changes["dynamic_a"],
        "capacity_lost_percent": 100 * (1 - ratings["dynamic_a"].sum() / ratings["raw_a"].sum()),
    }


def _monitoring(rows: pd.DataFrame, step_minutes: int) -> dict[str, Any]:
    """The worst step of each line that overheats or is over-rated in any step, or has room in every one."""
    rows = rows.assign(ratio=rows["newer_a"] / rows["published_a"].where(rows["published_a"] > 0))
    states = rows.groupby("line", sort=False)["state"].agg(set)
    worst_first = rows.sort_values("ratio", kind="stable")
    worst = worst_first.drop_duplicates("line")
    shown = ["time", "line", "published_a", "newer_a", "current_a", "conductor_temperature_c", "minutes_to_limit"]
    over = worst_first[worst_first["state"] == "over-rated"].drop_duplicates("line")
    hot = rows[rows["minutes_to_limit"] <= step_minutes].sort_values("conductor_temperature_c", ascending=False)
    return {
        "overheating": hot.drop_duplicates("line")[shown].to_dict("records"),
        "over_rated": over[shown].to_dict("records"),
        "spare": worst[worst["line"].map(states) == {"spare"}].iloc[::-1][shown].to_dict("records"),
        "unknown": [line for line, seen in states.items() if "unknown" in seen],
        "published_peak_c": rows["published_temperature_c"].max(),
        "published_minutes_over": rows.groupby("line")["published_minutes_over"].sum(min_count=1).max(),
    }
