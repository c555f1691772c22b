"""Speed and memory, as ratios to peers in the same run. Each part also checks that the answers agree.

    python -m scripts.benchmark [PART ...]

The parts are listed below; by default all run. Exits with 1 if answers disagree or a target is missed.
"""

import sys
import tempfile
import warnings
from contextlib import chdir

from scripts.benchmark import opf, ratings, security
from scripts.benchmark.measuring import MISSED

PARTS = {
    "ratings": ratings.against_peers,
    "memory": ratings.over_years,
    "opf": opf.single_solves,
    "month": lambda: opf.series(days=30),
    "year": lambda: opf.series(days=366),
    "cold": opf.cold_process,
    "large": opf.large_case,
    "outages": security.against_pandapower,
    "outage-month": security.month,
    "help": opf.help_text,
}


def main(*names):
    if unknown := set(names) - set(PARTS):
        return f"No part {unknown.pop()}. Choose from {', '.join(PARTS)}."
    warnings.simplefilter("ignore")
    for name in names or PARTS:
        print(f"\n== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            PARTS[name]()
    print(f"\nMissed: {'; '.join(MISSED) or 'none'}")
    return bool(MISSED)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
