"""Permanent limits, as one rating for each branch."""

import math
from collections import defaultdict
from collections.abc import Mapping

from dlr_opf.grid.powsybl.view import NetworkView

_PERMANENT = -1
_PLACEHOLDERS = (9999, 99999, 999999)
_NONE_ABOVE = 1e9


class Limits:
    def __init__(self, view: NetworkView) -> None:
        self._view = view
        self._limits: dict[tuple[str, str], list[tuple[str, float]]] = defaultdict(list)
        rows = [
            row for row in view.rows("loading_limits", show_inactive_sets=True) if row["element_type"] != "TIE_LINE"
        ]
        chosen = {(row["key"], row["side"]) for row in rows if row["selected"]}
        rows = [row for row in rows if row["selected"] or (row["key"], row["side"]) not in chosen]
        permanent = [row for row in rows if row["acceptable_duration"] == _PERMANENT and row["value"] < _NONE_ABOVE]
        used = [row for row in permanent if row["value"] not in _PLACEHOLDERS]
        for row in used:
            self._limits[row["key"], row["side"]].append((row["type"], row["value"]))
        for text, concerned in {
            "no set of limits is selected, so the lowest counts.": [row for row in used if not row["selected"]],
            "a limit in MW counts as one in MVA.": [row for row in used if row["type"] == "ACTIVE_POWER"],
            "a limit of 9999, or more nines, is none.": [row for row in permanent if row["value"] in _PLACEHOLDERS],
            "temporary limits are not used.": [row for row in rows if row["acceptable_duration"] != _PERMANENT],
        }.items():
            view.notes.assume_of("branch", dict.fromkeys(row["id"] for row in concerned), text)
        if view.format != "PSS/E" and any(row["type"] == "CURRENT" for row in used):
            view.notes.assume('Limits in A become MVA at nominal voltage. To hold the amps, set opf.limit = "current".')

    def rating_mva(self, key: str, nominal_kv: Mapping[str, float]) -> float:
        """The lowest of the given sides. `nominal_kv` turns each side's amps into MVA."""
        limits_mva = [
            value * math.sqrt(3) * voltage_kv / 1000 if kind == "CURRENT" else value
            for side, voltage_kv in nominal_kv.items()
            for kind, value in self._limits[key, side]
        ]
        rating_mva = min(limits_mva, default=math.inf)
        # pypowsybl turned PSS/E's MVA into amps.
        if self._view.format == "PSS/E":
            return math.inf if round(rating_mva, 6) in _PLACEHOLDERS else round(rating_mva, 6)
        return rating_mva
