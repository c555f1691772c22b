"""A small wind corridor to plan on, and ways to read a plan."""

import numpy as np

import dlr_opf
from tests.support.build import branch, bus, case, gen, hours, table, weather

BUSES = [bus(1, 2), bus(2, 3, p=700), bus(3, p=20)]
UNITS = [gen(1), gen(2, high=2000)]
LINES = [
    branch(1, 2, 250, r=0.004, x=0.03, b=0.02),
    branch(1, 3, 250, r=0.004, x=0.05),
    branch(3, 2, 300, r=0.004, x=0.05),
]
WIND_M_S = [1.0, 4.0, 7.0]


def corridor(buses=BUSES, units=UNITS, branches=LINES, *, lines=None, grid=None, profiles=None, **sections):
    """Wind at bus 1 is kept from the load at bus 2 by line 1, with a longer way round through bus 3."""
    places = table(bus=[1, 2, 3], latitude=[44.95, 45.05, 45.0], longitude=[10.0, 10.0, 10.1])
    lines = table(line=list(range(1, len(branches) + 1)), conductor="Hawk") if lines is None else lines
    available = {"available_p_mw": table(time=hours(3), **{"1": [200.0, 450.0, 650.0]})}
    return dlr_opf.Study(
        grid={"file": case(buses, units, branches), "buses": places, "lines": lines} | (grid or {}),
        profiles=available | (profiles or {}),
        **{"weather": weather(wind_speed_m_s=WIND_M_S)} | sections,
    )


def options(results):
    return results.candidates.set_index(["candidate", "scenario"])


def steps_of(results, candidate, scenario):
    return results.table("candidate_steps", elements=candidate, scenario=scenario)


def radial(available_mw, rating_mva=100, **sections):
    """Two buses and a line with no losses to speak of, so that curtailment is what exceeds the rating."""
    buses = [bus(1, 2, low=1, high=1), bus(2, 3, p=5000, low=1, high=1)]
    path = case(buses, [gen(1, high=5000), gen(2, high=9000)], [branch(1, 2, rating_mva, r=1e-6, x=1e-3)])
    available = {"available_p_mw": table(time=hours(len(available_mw)), **{"1": list(np.array(available_mw, float))})}
    return dlr_opf.Study(grid=path, profiles=available | sections.pop("profiles", {}), **sections)
