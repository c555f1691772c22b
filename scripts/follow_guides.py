"""Follow the README and each guide as written, in a new folder each. The expansion study alone takes half an hour.

python -m scripts.follow_guides [PAGE ...]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import chdir

from tests.support.manual import follow

GUIDES = ("README.md", "docs/your-data.md", "docs/losses.md", "docs/day-ahead.md", "docs/expansion.md")


def run(words):
    print(f"$ dlr-opf {' '.join(words)}", flush=True)
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "dlr_opf", *words], check=True)
    print(f"({time.perf_counter() - began:.0f} s)\n", flush=True)


if __name__ == "__main__":
    for page in sys.argv[1:] or GUIDES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            follow(page, run)
