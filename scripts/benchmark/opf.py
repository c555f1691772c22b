"""The OPF against pandapower and PYPOWER."""

import json
import os
import statistics
from pathlib import Path

import pandapower
from pandapower.converter.pypower import from_ppc
from pypower.api import ppoption, runopf

import dlr_opf
from scripts.benchmark.measuring import command, in_turns, python, report
from tests.support import peers

AS_PUBLISHED = {"objective": "cost", "taps": "fixed", "shunts": "fixed"}
FLAGS = [f"--{key}={value}" for key, value in AS_PUBLISHED.items()]
RUNOPP = """
import sys, pandapower
from pandapower.converter.pypower import from_ppc
from tests.support import peers
net = from_ppc(peers.pypower_case(sys.argv[1]))
pandapower.runopp(net)
print(net.res_cost)
"""


def gap_percent(name, cost):
    return 100 * (cost / peers.pglib_optima()[name][1] - 1)


def warmed_runopp(name):
    """A call that solves the case. The first one, which compiles, is over."""
    net = from_ppc(peers.pypower_case(peers.pglib(name)))

    def solve():
        pandapower.runopp(net)
        return net.res_cost

    solve()
    return solve


def single_solves():
    """Our time has the model's building and all three stages in it."""
    for name in ("case14_ieee", "case73_ieee_rts", "case118_ieee"):
        grid, case = dlr_opf.read_grid(peers.pglib(name)), peers.pypower_case(peers.pglib(name))
        (ours_s, ours), (runopp_s, runopp_cost), (pypower_s, pypower) = in_turns(
            3,
            lambda grid=grid: dlr_opf.solve(dlr_opf.build_model(grid, **AS_PUBLISHED)),
            warmed_runopp(name),
            lambda case=case: runopf(case, ppoption(VERBOSE=0, OUT_ALL=0)),
        )
        gaps = [gap_percent(name, cost) for cost in (ours.objective, runopp_cost, pypower["f"])]
        report(
            name,
            f"{ours_s:.3f} s and {ours.iterations} iterations; {runopp_s / ours_s:.1f} times runopp, "
            f"{pypower_s / ours_s:.1f} times PYPOWER ({pypower['raw']['output']['iterations']} iterations); above the "
            f"published optimum, %: ours {gaps[0]:.3f}, runopp {gaps[1]:.3f}, PYPOWER {gaps[2]:.3f}",
            abs(gaps[0]) < 0.01 and abs(ours.objective / pypower["f"] - 1) < 1e-4,
        )


def series(days):
    study = Path(os.environ["DLR_OPF_TEST_DATA"], "rts-gmlc", "study.toml")
    start = ["--start", "2020-01-01T00:00-08:00"] if days > 300 else []
    command("run", study, "--hours", 1, "--out", "compiled")
    runopp, runs = warmed_runopp("case73_ieee_rts"), []
    for number in range(1 if start else 3):
        before_s = in_turns(7, runopp)[0][0]
        ours = command("run", study, *start, "--hours", 24 * days, "--workers", 2, "--out", number)
        runs.append(((before_s + in_turns(7, runopp)[0][0]) / 2, ours))
    steps = dlr_opf.load_results("0").steps
    ratios = [len(steps) / ours.seconds * runopp_s for runopp_s, ours in runs]
    report(
        f"RTS-GMLC, {days} days",
        f"{statistics.median(ratios):.0f} times runopp's steps a second ({min(ratios):.0f} to {max(ratios):.0f}); "
        f"{len(steps)} steps in {ours.seconds:.1f} s against {runs[-1][0]:.3f} s for one; {ours.peak_mb:.0f} MB; "
        f"{steps.iterations.mean():.1f} iterations a step; {steps.status.value_counts().to_dict()}; "
        f"starts {steps.start.value_counts().to_dict()}",
        statistics.median(ratios) >= 35 and "failed" not in set(steps.status),
    )


def cold_process():
    name = "case1354_pegase"
    path = peers.pglib(name)
    (ours_s, ours), (runopp_s, runopp) = in_turns(
        3, lambda: command("opf", path, *FLAGS, "--json"), lambda: python("-c", RUNOPP, path)
    )
    gap, iterations = solved(name, ours)
    report(
        f"{name}, whole process",
        f"{runopp_s / ours_s:.1f} times runopp; {ours_s:.1f} s, {iterations} iterations and {ours.peak_mb:.0f} MB "
        f"against {runopp_s:.1f} s and {runopp.peak_mb:.0f} MB; above the published optimum, %: ours {gap:.3f}, "
        f"runopp {gap_percent(name, float(runopp.output)):.3f}",
        runopp_s / ours_s >= 4 and abs(gap) < 0.01,
    )


def large_case():
    name = "case10000_goc"
    ours = command("opf", peers.pglib(name), *FLAGS, "--json")
    gap, iterations = solved(name, ours)
    figures = (
        f"{gap:.4f} % above the published optimum; {ours.seconds:.0f} s, {iterations} iterations, {ours.peak_mb:.0f} MB"
    )
    report(name, figures, abs(gap) < 0.01 and ours.peak_mb < 4000)


def help_text():
    (ours_s, _), (bare_s, _) = in_turns(5, lambda: command("--help"), lambda: python("-c", "pass"))
    report("dlr-opf --help", f"{ours_s:.2f} s; Python alone takes {bare_s:.2f} s", ours_s < 0.4)


def solved(name, process):
    steps = dlr_opf.load_results(json.loads(process.output)["folder"]).steps
    return gap_percent(name, steps.objective[0]), steps.iterations[0]
