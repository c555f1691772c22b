"""Install from a built wheel and from a git URL, each into a new environment, and time the demo there.

    python -m scripts.check_install

The git URL gives the last commit. Needs a POSIX system.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def demo(folder):
    began = time.perf_counter()
    with subprocess.Popen(
        [folder / "bin/dlr-opf", "demo", "--json"], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    static, dynamic = (each["curtailed_mwh"] for each in json.loads(output)["scenarios"].values())
    assert dynamic < static
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{time.perf_counter() - began:.1f} s, {peak_mb:.0f} MB, curtailed {static:.0f} and {dynamic:.0f} MWh"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "build", "--outdir", scratch, ROOT], check=True, capture_output=True)
        (wheel,) = Path(scratch).glob("*.whl")
        for name, source in (("wheel", wheel), ("git", f"git+{ROOT.as_uri()}")):
            folder = Path(scratch, name)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            subprocess.run([folder / "bin/pip", "install", source], check=True, capture_output=True)
            for run in ("first", "second"):
                print(f"{name}, {run} run: {demo(folder)}", flush=True)


if __name__ == "__main__":
    main()
