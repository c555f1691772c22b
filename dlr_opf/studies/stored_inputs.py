"""Study keys that may name a results folder in place of a table."""

from pathlib import Path
from typing import Any

from dlr_opf.inputs.errors import InputError
from dlr_opf.results.store import load_results

# By key: the table, and the command that makes it.
_STORED = {
    "grid.critical_spans": ("critical_spans", "critical"),
    "grid.static_ratings": ("seasonal_ratings", "statistics"),
}


def given_table(key: str, source: Any) -> Any:
    if not (key in _STORED and isinstance(source, Path) and source.is_dir()):
        return source
    (table, command), results = _STORED[key], load_results(source)
    if table not in results.manifest.get("chunks", ()):
        raise InputError(f"{source}: no {table.replace('_', ' ')} here. Name the results of `dlr-opf {command}`.")
    return results.table(table)
