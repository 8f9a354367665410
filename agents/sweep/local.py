"""A sweep's jobs in processes on this machine. A process that dies takes only its own job with it."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from lp_gym.agents.sweep.job import Job, Outcome
from lp_gym.agents.sweep.work import perform

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_locally(
    jobs: Sequence[Job], runs: Path, workers: int | None
) -> Generator[tuple[Job, Outcome | float], None, None]:
    """Yield the share done of each job as it advances, then its outcome. Runs are trained in place."""
    waiting, limit = deque(jobs), workers or _cores()
    processes: dict[Any, Any] = {}  # By the connection to each.
    busy: dict[Any, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < limit:
                idle = (each for each, process in processes.items() if each not in busy and process.is_alive())
                connection = next(idle, None) or _start(processes)
                job = busy[connection] = waiting.popleft()
                with contextlib.suppress(OSError):  # A dead worker is noticed below.
                    connection.send((job, runs / job.place))
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                try:
                    news = connection.recv()
                except (EOFError, OSError):
                    news = Outcome(None, _cause_of_death(processes[connection]))
                yield (busy.pop(connection) if isinstance(news, Outcome) else busy[connection]), news
    finally:
        for connection, process in processes.items():
            process.kill()  # A run's folder survives this at any moment.
            process.join()
            connection.close()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,))  # No daemon, so that a learner may start processes too.
    with theirs, _worker_inheritance():
        process.start()
    processes[ours] = process
    return ours


@contextlib.contextmanager
def _worker_inheritance() -> Iterator[None]:
    """Workers start with one thread each, and leave Ctrl-C to the driver even while they load.

    They are shown no main script, which they would run again: what a job needs of it travels with the job.
    """
    with contextlib.ExitStack() as undo:
        for name in (name for name in _THREAD_LIMITS if name not in os.environ):
            os.environ[name] = "1"
            undo.callback(os.environ.pop, name)
        if threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        undo.callback(sys.modules.update, __main__=sys.modules["__main__"])
        sys.modules["__main__"] = types.ModuleType("__main__")
        yield


def _serve(connection: Connection) -> None:
    """Work until the driver is gone, which the next report of progress finds out."""
    os.dup2(2, 1)  # What a learner prints goes to standard error, and leaves the driver's output whole.
    sys.stdout = sys.stderr
    with contextlib.suppress(EOFError, OSError):
        while True:
            job, run = connection.recv()
            connection.send(perform(job, run, _Throttled(connection)))


class _Throttled:
    """Reports a job's progress once for each percent."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._reported = connection, 0.0

    def __call__(self, share: float) -> None:
        if share >= self._reported + 0.01:
            self._connection.send(share)
            self._reported = share


def _cause_of_death(process: Any) -> str:
    process.join()
    status = process.exitcode
    return f"Its process was killed by signal {-status}." if status < 0 else f"Its process exited with status {status}."
