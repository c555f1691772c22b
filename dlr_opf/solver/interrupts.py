"""Ctrl-C during a call into a solver."""

import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from types import FrameType


@contextmanager
def interruptible(*, at_once: bool = True) -> Iterator[None]:
    """CasADi catches what a signal handler raises and reports a failed solve, which would be retried. Raise it anew.

    Without `at_once` the call is finished first.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    raised: list[BaseException] = []

    def remembering(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            if at_once:
                raise

    signal.signal(signal.SIGINT, remembering)
    try:
        # It also prints C++ diagnostics, of this and of things that the solver's status tells better.
        with redirect_stderr(io.StringIO() if at_once else sys.stderr):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None
