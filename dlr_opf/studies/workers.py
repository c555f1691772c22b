"""Where chunks are solved: in this process, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any, Protocol, Self

from dlr_opf.inputs.cores import core_count
from dlr_opf.inputs.errors import InputError
from dlr_opf.studies import worker
from dlr_opf.studies.pools import ClusterPool, LocalPool, Pool

OnStep = Callable[[int], None]

_MOST_DEATHS = 3
_MANY_TASKS = 10


class Task(Protocol):
    def __len__(self) -> int:
        """The number of its steps."""


class Workers:
    """Use it in a `with` statement, which stops the processes."""

    def __init__(self, scheduler: str | None = None) -> None:
        self._scheduler = scheduler
        self._count: int | None = None
        self._pool: Pool | None = None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._pool = ClusterPool(self._scheduler)
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss()

    def dismiss(self) -> None:
        if self._pool:
            self._pool.close()
        self._pool = None

    def expect(self, count: int | None, tasks: int) -> None:
        """`count` is None for all cores. For many tasks the processes start now, and load while the inputs are read."""
        self._count = count
        if tasks >= _MANY_TASKS:
            self._start(tasks)

    def _start(self, tasks: int) -> None:
        # A daemon, such as a worker of the user's own pool, may have no children.
        if self._pool is None and tasks > 1 and not multiprocessing.current_process().daemon:
            count = min(tasks, self._count or core_count())
            self._pool = LocalPool(count) if count > 1 else None

    def spread(
        self,
        solver: Callable[..., Any],
        tasks: Iterable[tuple[int, Task]],
        count: int,
        *,
        is_small: bool,
        on_step: OnStep,
    ) -> Iterator[tuple[int, Any]]:
        """Each numbered task's result, in any order. A small job is not worth starting processes for, unless asked."""
        if self._count or not is_small:
            self._start(count)
        if self._pool is None:
            return ((number, solver(task, on_step)) for number, task in tasks)
        return _in_pool(self._pool, pickle.dumps(solver), iter(tasks), on_step)


def _in_pool(
    pool: Pool, solver: bytes, tasks: Iterator[tuple[int, Task]], on_step: OnStep
) -> Iterator[tuple[int, Any]]:
    running: dict[Future[Any], tuple[int, Task]] = {}
    deaths: Counter[int] = Counter()

    def submit(number: int, task: Task) -> None:
        running[pool.submit(worker.edition(), solver, pickle.dumps(task))] = number, task

    while True:
        # Few enough that memory stays flat, and enough that no worker waits.
        for numbered in islice(tasks, max(0, 2 * pool.size() - len(running))):
            submit(*numbered)
        if not running:
            return
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            number, task = running.pop(future)
            if not pool.has_died(future):
                yield number, future.result()
                on_step(len(task))
                continue
            deaths[number] += 1
            if deaths[number] == _MOST_DEATHS:
                raise InputError(
                    f"{_MOST_DEATHS} workers died on chunk {number}, perhaps for want of memory. What was stored is "
                    "kept: run the same command with fewer --workers, or with more memory for each."
                )
            submit(number, task)
