"""A process that does each job it is sent in a fresh process, and then ends all that the job has started.

It reads jobs from standard input, and writes `News` to standard output. It runs none of the user's code, so on Linux a
job can be a fork of it, which saves loading the libraries again. When its driver is gone it clears up and ends.
"""

import contextlib
import gc
import importlib
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lp_gym.agents.sweep.job import Job, Outcome
from lp_gym.agents.sweep.work import perform
from lp_gym.files import write_atomically

#: While a job runs, its process and the share of it that is done. Then its outcome.
News = tuple[int, float] | Outcome

_FORKS = sys.platform == "linux"  # On macOS the system's libraries do not survive a fork.
_SLOW_TO_LOAD = ("stable_baselines3", "torch._dynamo")  # Every optimiser of torch loads the second.


def serve(folder: Path) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a learner prints goes to standard error.
    sys.stdout = sys.stderr
    if _FORKS:  # Only this process may hold the pipe, or the driver would not notice its end.
        os.register_at_fork(after_in_child=replies.close)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())

    def send(news: News) -> None:
        replies.write(pickle.dumps(news))
        replies.flush()

    try:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), replies:
            while True:
                job, run = pickle.load(requests)
                with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as scratch:
                    outcome = _supervise(job, run, Path(scratch), send)
                send(outcome)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _supervise(job: Job, run: Path, scratch: Path, send: Callable[[News], None]) -> Outcome:
    if _FORKS:
        for module in ("numba", *(_SLOW_TO_LOAD if job.uses_torch else ())):
            importlib.import_module(module)
        gc.freeze()  # The job's collections then neither walk nor copy what was loaded.
    context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
    share, saved = context.RawValue("d"), scratch / "outcome"
    process = context.Process(target=_work, args=(job, run, saved, share))
    process.start()
    try:
        while process.is_alive() and not saved.exists():
            send((process.pid, share.value))  # This fails once the driver is gone.
            process.join(0.1)
        process.join(1)  # Time to flush its files.
    finally:
        end_with_children(process.pid)
        process.kill()  # It may not have formed its group yet.
        process.join()
    if saved.exists():
        outcome: Outcome = pickle.loads(saved.read_bytes())
        return outcome
    return Outcome.of_exit(process.exitcode)


def _work(job: Job, run: Path, saved: Path, share: Any) -> None:
    if sys.platform != "win32":
        os.setpgrp()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    multiprocessing.set_start_method(None, force=True)  # The learner's to choose, as in a program of its own.
    write_atomically(saved, pickle.dumps(perform(job, run, lambda done: setattr(share, "value", done))))


def end_with_children(process: int) -> None:
    """Kill a job's process and those that it has started. A run's folder survives this at any moment."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process)], capture_output=True, check=False)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process, signal.SIGKILL)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
