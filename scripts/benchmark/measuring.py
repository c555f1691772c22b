"""Timing a call or a whole process, and keeping count of the targets."""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

MISSED = []
ROOT = Path(__file__).parents[2]


class Process(NamedTuple):
    seconds: float
    peak_mb: float  # resident, with all its children
    output: str


def report(what, figures, is_met=True):
    print(f"{what}: {figures}{'' if is_met else '  MISSED'}", flush=True)
    if not is_met:
        MISSED.append(what)


def in_turns(rounds, *calls):
    """Each call's median seconds and its result. They take turns, so that a slow spell of the machine hits all."""
    seconds, results = [[] for _ in calls], [None] * len(calls)
    for _ in range(rounds):
        for at, call in enumerate(calls):
            began = time.perf_counter()
            results[at] = call()
            seconds[at].append(time.perf_counter() - began)
    return list(zip(map(statistics.median, seconds), results, strict=True))


def python(*words):
    """A new Python process, from its start to its end."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began, sizes = time.perf_counter(), []
        process = subprocess.Popen([sys.executable, *map(str, words)], stdout=output, stderr=errors, env=environment)
        ended = threading.Event()

        def watch():
            while not ended.wait(1 if family[1:] else 0.1):
                with suppress(psutil.Error):
                    if len(sizes) % 10 == 0 and not family[1:]:  # Looking takes time from the process.
                        family[1:] = family[0].children()
                    sizes.append(sum(map(_resident, family)) if family[1:] else family[0].memory_info().rss)

        family = [psutil.Process(process.pid)]
        threading.Thread(target=watch).start()
        process.wait()
        seconds = time.perf_counter() - began
        ended.set()
        output.seek(0)
        errors.seek(0)
        if process.returncode not in (0, 3):
            raise RuntimeError(errors.read())
        return Process(seconds, max(sizes, default=0) / 1e6, output.read())


def _resident(process):
    """Where the system tells, pages that processes share count once."""
    return getattr(process.memory_full_info(), "pss", None) or process.memory_info().rss


def command(*words):
    return python("-m", "dlr_opf", *words)
