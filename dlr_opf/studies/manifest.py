"""What a run records about itself."""

import hashlib
import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from dlr_opf.grid.reading import read_grid
from dlr_opf.inputs.steps import Steps
from dlr_opf.results.store import FORMAT, FORMAT_VERSION
from dlr_opf.studies.preparation import Prepared, weather_sources
from dlr_opf.studies.study import SOURCE_KEYS, Sections, Study, sources

_PACKAGES = ("dlr-opf", "casadi", "highspy", "numba", "numpy", "pandapower", "pandas", "pyarrow", "pyomo")


def manifest_of(command: str, study: Study, prepared: Prepared, saved_ratings: Any) -> dict[str, Any]:
    given = dict(sources(study)) | ({} if saved_ratings is None else {"ratings": saved_ratings})
    inputs = [
        {"key": key, "source": _plain(source), "sha256": _digest(source)}
        for key, value in given.items()
        for source in (weather_sources(study) if key == "weather.files" else [value])
    ]
    settings = {name: _plain(getattr(study, name)) for name in Sections.model_fields}
    # Where the files lie does not make it another run.
    choices = {
        name: {key: value for key, value in section.items() if key not in SOURCE_KEYS.get(name, ())}
        for name, section in settings.items()
    }
    identity = [command, choices, [(each["key"], each["sha256"]) for each in inputs]]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "command": command,
        "created": datetime.now(UTC).isoformat(),
        "complete": True,
        "fingerprint": hashlib.sha256(json.dumps(identity).encode()).hexdigest(),
        "horizon": horizon_of(prepared.steps),
        "settings": settings,
        "inputs": inputs,
        "packages": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        "assumptions": prepared.notes.assumptions,
        "warnings": prepared.notes.warnings,
    }


def horizon_of(steps: Steps) -> dict[str, Any]:
    return {
        "start": _plain(steps.starts[0]) if steps.is_dated else None,
        "steps": len(steps),
        "step_minutes": steps.minutes,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {key: _plain(each) for key, each in value}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if isinstance(value, pd.Timestamp):
        return value.strftime("%Y-%m-%dT%H:%M:%SZ")
    if isinstance(value, Path):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else f"<{type(value).__name__} in memory>"


def _digest(source: Any) -> str | None:
    if isinstance(source, Path):
        if not source.is_file():  # `rate` need not read the profiles
            return None
        with source.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    text = source.to_csv() if isinstance(source, pd.DataFrame) else repr(vars(read_grid(source)))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
