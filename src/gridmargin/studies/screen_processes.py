"""Screening on several processes of this machine.

A fifth of an outage's time holds the GIL, which would cap threads at a few cores. The children are
plain subprocesses: `multiprocessing` would run a user's unguarded script again on Windows.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

from gridmargin.base.memory import available_bytes
from gridmargin.sparse.jit import run_all
from gridmargin.studies.outages import Outage
from gridmargin.studies.screener import Row, Screener

#: Outages times buses, from which the second that a child takes to start is repaid.
WORTHWHILE = 5e6
_BYTES_PER_CHILD, _BYTES_PER_BUS = 250e6, 5e3


class _Child:
    """Answers each batch on its standard input, and ends with it, even if the parent is killed."""

    def __init__(self, screener: Screener) -> None:
        self._first = [screener.packed()]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )

    def rows(self, batch: Sequence[Outage]) -> list[Row]:
        ask, answer = self._process.stdin, self._process.stdout
        assert ask
        assert answer
        ask.write((self._first.pop() if self._first else b"") + pickle.dumps(batch))
        ask.flush()
        return list(pickle.load(answer))

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError):
            self._process.__exit__(None, None, None)


def serve() -> None:
    """A child's whole life."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    screener = Screener(*pickle.load(sys.stdin.buffer))
    with suppress(EOFError):
        while True:
            pickle.dump(screener.rows(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()


def run_here(
    workers: int,
    screener: Screener,
    batches: Sequence[Sequence[Outage]],
    take: Callable[[list[Row]], None],
) -> None:
    """Pass each batch's rows to `take`. In a long run, each extra thread hands its batches to a
    child, if there is memory for one. If the child fails, the thread does the work."""
    buses, room = len(screener.grid.bus_ids), 0.0
    if sum(map(len, batches)) * buses >= WORTHWHILE and not getattr(sys, "frozen", False):
        room = available_bytes() / (2 * (_BYTES_PER_CHILD + _BYTES_PER_BUS * buses))
    children: dict[int, _Child | None] = {threading.get_ident(): None}

    def work(batch: Sequence[Outage]) -> None:
        me, rows = threading.get_ident(), None
        try:
            if me not in children:
                children[me] = None
                if len(children) <= room:
                    children[me] = started = _Child(screener)
                    stack.callback(started.close)
            if child := children[me]:
                rows = child.rows(batch)
        except (OSError, EOFError, pickle.UnpicklingError):
            children[me] = None
        take(rows or screener.rows(batch))

    with ExitStack() as stack:
        run_all(work, batches, workers)
