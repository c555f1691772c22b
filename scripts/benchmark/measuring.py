"""Timing a call or a whole process, and keeping count of the targets."""

import os
import statistics
import subprocess
import sys
import tempfile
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
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *map(str, words)], stdout=output, stderr=errors, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode not in (0, 3):
            raise RuntimeError(errors.read())
        return Process(seconds, peak / 1e6, output.read())


def command(*words):
    return python("-m", "dlr_opf", *words)
