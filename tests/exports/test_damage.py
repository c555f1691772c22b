"""The writers find their way through a grid file by themselves, so they are damaged like the readers."""

import random
from contextlib import suppress
from pathlib import Path

import pypowsybl
import pytest
import scipy.io

import dlr_opf
from tests.exports.support import at_step, rated
from tests.support import peers
from tests.support.build import branch, case

SCRAPS = [b"", b"\n", b",", b"'", b"/", b" ", b"0", b"-", b"%", b"]", b";", b"...", b"\t", b"\xff", b"<!-- -->"]


def sample(name, request):
    if name == "grid.xiidm":
        pypowsybl.network.create_eurostag_tutorial_example1_network().save(Path(name).absolute(), "XIIDM")
    elif name.startswith("grid"):
        scipy.io.savemat("grid.mat", {"mpc": peers.pypower_case(case(branches=[branch(1, 2), branch(2, 1)]))})
    else:
        return request.getfixturevalue("public_data") / "formats" / "grids" / name
    return Path(name)


@pytest.mark.parametrize("name", ["grid.m", "grid.mat", "grid.xiidm", "IEEE_24_bus_rev35.raw", "combineRtcAndPtc.uct"])
def test_a_damaged_grid_is_refused_or_gets_no_rating_too_high(name, request):
    source, chance, written = sample(name, request), random.Random(1), 0
    results, whole, damaged = rated(source, minutes=[15]), source.read_bytes(), Path(f"damaged_{name}")
    for _ in range(8 if name.endswith(".raw") else 40):
        at = chance.randrange(len(whole))
        damaged.write_bytes(whole[:at] + chance.choice(SCRAPS) + whole[at + chance.choice([0, 1, 1, 3]) :])
        with suppress(dlr_opf.InputError):
            path = dlr_opf.export(results, "grid", f"out_{name}", grid=damaged, overwrite=True)
            written += 1
            lines = dlr_opf.read_grid(path).branches
            assert all(lines[line].rating_mva < 1.002 * mva for line, mva in at_step(results, 0, "dynamic_mva").items())
    assert written
