"""Dynamic line rating coupled to AC optimal power flow.

The names in `__all__` are the public interface. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlr_opf.grid.elements import Grid as Grid
    from dlr_opf.grid.power_flow import power_flow as power_flow
    from dlr_opf.grid.reading import read_grid as read_grid
    from dlr_opf.inputs.errors import InputError as InputError
    from dlr_opf.inputs.notes import StudyWarning as StudyWarning
    from dlr_opf.opf.api import build_model as build_model
    from dlr_opf.opf.api import solve as solve
    from dlr_opf.opf.solution import Solution as Solution
    from dlr_opf.results.store import load_results as load_results
    from dlr_opf.results.tables import Results as Results
    from dlr_opf.studies.cases import demo as demo
    from dlr_opf.studies.cases import init as init
    from dlr_opf.studies.checking import check as check
    from dlr_opf.studies.loading import load_study as load_study
    from dlr_opf.studies.runs import rate as rate
    from dlr_opf.studies.runs import run as run
    from dlr_opf.studies.runs import solve_opf as solve_opf
    from dlr_opf.studies.study import Study as Study
    from dlr_opf.thermal.catalogue import conductor as conductor
    from dlr_opf.thermal.conductor import Conductor as Conductor
    from dlr_opf.thermal.steady import ampacity as ampacity
    from dlr_opf.thermal.steady import conductor_temperature as conductor_temperature

# Each name is imported on first use, so that `dlr-opf --help` does not wait for Pyomo, Numba or pandas.
_HOMES = {
    "Conductor": "thermal.conductor",
    "Grid": "grid.elements",
    "InputError": "inputs.errors",
    "Results": "results.tables",
    "Solution": "opf.solution",
    "Study": "studies.study",
    "StudyWarning": "inputs.notes",
    "ampacity": "thermal.steady",
    "build_model": "opf.api",
    "check": "studies.checking",
    "conductor": "thermal.catalogue",
    "conductor_temperature": "thermal.steady",
    "demo": "studies.cases",
    "init": "studies.cases",
    "load_results": "results.store",
    "load_study": "studies.loading",
    "power_flow": "grid.power_flow",
    "rate": "studies.runs",
    "read_grid": "grid.reading",
    "run": "studies.runs",
    "solve": "opf.api",
    "solve_opf": "studies.runs",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("dlr-opf")
    if name not in _HOMES:
        raise AttributeError(f"module 'dlr_opf' has no attribute {name!r}")
    return getattr(import_module(f"dlr_opf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
