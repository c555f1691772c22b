"""Outages against pandapower, and the memory of a month of them."""

import json
import os
from pathlib import Path

import numpy as np
import pandapower.networks as shipped
from pandapower.contingency import run_contingency

import dlr_opf
from scripts.benchmark.measuring import command, in_turns, report
from tests.support.build import hours, table

STEPS, MOST_FOR_PANDAPOWER = 24, 200


def against_pandapower():
    """Ours is a whole call on one core: a day with every branch's outage, from reading the net to the stored tables."""
    for net in (shipped.case118(), shipped.case1354pegase()):
        profiles = {"load_factor": table(time=hours(STEPS), factor=np.linspace(1, 0.99, STEPS))}
        study = dlr_opf.Study(grid=net, profiles=profiles, security={"operating_point": "schedule"})
        lines = net.line.index[:: max(1, len(net.line) // MOST_FOR_PANDAPOWER)]
        run_contingency(net, {"line": {"index": lines[:1]}})
        (ours_s, results), (theirs_s, theirs) = in_turns(
            3,
            lambda study=study: dlr_opf.assess_security(study, "out", overwrite=True, workers=1),
            lambda net=net, lines=lines: run_contingency(net, {"line": {"index": lines}}, write_to_net=False),
        )
        count, names = len(results.outages), list(dlr_opf.read_grid(net).branches)
        chosen = [names[at] for at in lines]
        listed = {"contingencies": table(contingency=chosen, element=chosen), "operating_point": "schedule"}
        ours = dlr_opf.assess_security(dlr_opf.Study(grid=net, security=listed)).outage_loadings.set_index("branch")
        greatest_percent = ours.greatest_loading_percent.reindex(names[: len(net.line)]).to_numpy()
        gap = np.nanmax(abs(greatest_percent - theirs["line"]["max_loading_percent"]))
        ratio = count / ours_s / (len(lines) / theirs_s)
        report(
            f"outages of {len(net.bus)} buses",
            f"{ratio:.0f} times run_contingency; {1e3 * ours_s / count:.3f} ms each for {count:,} against "
            f"{1e3 * theirs_s / len(lines):.1f} ms for {len(lines)}; greatest loadings within {gap:.1g} points",
            ratio >= 50 and gap < 0.1,
        )


def month():
    study = Path(os.environ["DLR_OPF_TEST_DATA"], "rts-gmlc", "study.toml")
    command("security", study, "--hours", 1, "--out", "compiled")
    for workers in (1, 2):
        ours = command("security", study, "--hours", 720, "--workers", workers, "--json")
        outages = len(dlr_opf.load_results(json.loads(ours.output)["folder"]).outages)
        figures = f"{outages:,} outages in {ours.seconds:.0f} s, {ours.peak_mb:.0f} MB"
        report(f"RTS-GMLC, a month of outages, --workers {workers}", figures, ours.peak_mb < 1000)
