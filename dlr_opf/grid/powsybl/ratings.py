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
        rows = view.rows("loading_limits", show_inactive_sets=True)
        chosen = {(row["key"], row["side"]) for row in rows if row["selected"]}
        unchosen, active, temporary, currents, placeholders = ({} for _ in range(5))  # type: ignore[var-annotated]
        for row in rows:
            if not row["selected"] and (row["key"], row["side"]) in chosen:
                continue
            if row["acceptable_duration"] != _PERMANENT:
                temporary[row["id"]] = True
            elif row["value"] in _PLACEHOLDERS:
                placeholders[row["id"]] = True
            elif row["value"] < _NONE_ABOVE:
                self._limits[row["key"], row["side"]].append((row["type"], row["value"]))
                unchosen |= {} if row["selected"] else {row["id"]: True}
                active |= {row["id"]: True} if row["type"] == "ACTIVE_POWER" else {}
                currents |= {row["id"]: True} if row["type"] == "CURRENT" else {}
        notes = view.notes
        notes.assume_of("branch", unchosen, "no set of limits is selected, so the lowest counts.")
        notes.assume_of("branch", active, "a limit in MW counts as one in MVA.")
        notes.assume_of("branch", temporary, "temporary limits are not used; the static rating is the permanent one.")
        notes.assume_of("branch", placeholders, "a limit of 9999, or of more nines, counts as none.")
        if currents and view.format != "PSS/E":
            notes.assume('Limits in A are turned to MVA at nominal voltage. To hold amps, set opf.limit = "current".')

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
