"""Dynamic line rating coupled to AC optimal power flow.

The names in `__all__` are the public interface. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dlr_opf.exports.api import export as export
    from dlr_opf.grid.elements import Grid as Grid
    from dlr_opf.grid.power_flow import power_flow as power_flow
    from dlr_opf.grid.reading import read_grid as read_grid
    from dlr_opf.inputs.errors import InputError as InputError
    from dlr_opf.inputs.notes import StudyWarning as StudyWarning
    from dlr_opf.opf.api import build_model as build_model
    from dlr_opf.opf.api import solve as solve
    from dlr_opf.opf.solution import Solution as Solution
    from dlr_opf.reports.api import figure as figure
    from dlr_opf.reports.api import report as report
    from dlr_opf.results.store import load_results as load_results
    from dlr_opf.results.tables import Results as Results
    from dlr_opf.studies.cases import demo as demo
    from dlr_opf.studies.cases import init as init
    from dlr_opf.studies.checking import check as check
    from dlr_opf.studies.comparing import compare as compare
    from dlr_opf.studies.loading import load_study as load_study
    from dlr_opf.studies.monitoring import monitor as monitor
    from dlr_opf.studies.planning.job import plan as plan
    from dlr_opf.studies.presolving import find_critical_spans as find_critical_spans
    from dlr_opf.studies.runs import assess_security as assess_security
    from dlr_opf.studies.runs import rate as rate
    from dlr_opf.studies.runs import run as run
    from dlr_opf.studies.runs import solve_opf as solve_opf
    from dlr_opf.studies.runs import transfer_capacity as transfer_capacity
    from dlr_opf.studies.statistics import rating_statistics as rating_statistics
    from dlr_opf.studies.study import Study as Study
    from dlr_opf.thermal.catalogue import conductor as conductor
    from dlr_opf.thermal.conductor import Conductor as Conductor
    from dlr_opf.thermal.gusts import gust_coefficients as gust_coefficients
    from dlr_opf.thermal.gusts import simulate_gusts as simulate_gusts
    from dlr_opf.thermal.sag import sag as sag
    from dlr_opf.thermal.steady import ampacity as ampacity
    from dlr_opf.thermal.steady import conductor_temperature as conductor_temperature
    from dlr_opf.thermal.steady import heat_terms as heat_terms
    from dlr_opf.thermal.unsteady import emergency_ampacity as emergency_ampacity
    from dlr_opf.thermal.unsteady import temperature_series as temperature_series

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
    "assess_security": "studies.runs",
    "build_model": "opf.api",
    "check": "studies.checking",
    "compare": "studies.comparing",
    "conductor": "thermal.catalogue",
    "conductor_temperature": "thermal.steady",
    "demo": "studies.cases",
    "emergency_ampacity": "thermal.unsteady",
    "export": "exports.api",
    "figure": "reports.api",
    "find_critical_spans": "studies.presolving",
    "gust_coefficients": "thermal.gusts",
    "heat_terms": "thermal.steady",
    "init": "studies.cases",
    "load_results": "results.store",
    "load_study": "studies.loading",
    "monitor": "studies.monitoring",
    "plan": "studies.planning.job",
    "power_flow": "grid.power_flow",
    "rate": "studies.runs",
    "rating_statistics": "studies.statistics",
    "read_grid": "grid.reading",
    "report": "reports.api",
    "run": "studies.runs",
    "sag": "thermal.sag",
    "simulate_gusts": "thermal.gusts",
    "solve": "opf.api",
    "solve_opf": "studies.runs",
    "temperature_series": "thermal.unsteady",
    "transfer_capacity": "studies.runs",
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
