"""A sweep's jobs on this machine. Each has a fresh process, so none depends on another or takes it down."""

import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterable
from pathlib import Path

from lp_gym.agents.sweep import server
from lp_gym.agents.sweep.job import Job, Outcome

_DEFAULT_VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTORCH_NVML_BASED_CUDA_CHECK": "1",  # Looking for a GPU in the usual way would spoil it for a fork.
}


class Worker:
    """Does one job at a time, through a process that runs `server`."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="lp-gym-")  # For all temporary files of the server and its jobs.
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "TMPDIR": self.folder}
        self._job_process: int | None = None
        self.server = subprocess.Popen(
            [sys.executable, "-P", "-m", server.__name__, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_DEFAULT_VARIABLES | os.environ | paths,
            # In a group of its own it outlives whatever stops the driver, and can clear up.
            process_group=None if sys.platform == "win32" else 0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def do(self, job: Job, run: Path, progress: Callable[[float], None] = lambda share: None) -> Outcome:
        requests, replies = self.server.stdin, self.server.stdout
        assert requests and replies
        try:
            requests.write(pickle.dumps((job, run)))
            requests.flush()
            while not isinstance(news := pickle.load(replies), Outcome):
                self._job_process, share = news
                progress(share)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            return Outcome.of_exit(self.server.returncode)
        self._job_process = None
        return news

    def close(self) -> None:
        """The server clears up, unless it was killed outright."""
        self.server.terminate()
        self.server.wait()
        if (process := self._job_process) is not None:
            server.end_with_children(process)
        self._job_process = None
        shutil.rmtree(self.folder, ignore_errors=True)
        for pipe in filter(None, (self.server.stdin, self.server.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


def run_locally(
    jobs: Iterable[Job], runs: Path, workers: int | None
) -> Generator[tuple[Job, Outcome | float], None, None]:
    """Yield the share done of each job as it advances, then its outcome. Runs are trained in place."""
    reports: queue.SimpleQueue[tuple[Job, Outcome | float]] = queue.SimpleQueue()

    def attend(worker: Worker, job: Job) -> None:
        try:
            reports.put((job, worker.do(job, runs / job.place, lambda share: reports.put((job, share)))))
        except Exception as error:
            reports.put((job, Outcome.of_error(error)))

    waiting, limit = iter(jobs), workers or _cores()
    idle: list[Worker] = []
    busy: dict[Job, Worker] = {}
    with contextlib.ExitStack() as started:
        while True:
            while len(busy) < limit and (job := next(waiting, None)):
                idle = [worker for worker in idle if worker.server.poll() is None]
                if not idle:
                    idle.append(Worker())
                    started.callback(idle[0].close)
                busy[job] = idle.pop()
                threading.Thread(target=attend, args=(busy[job], job), daemon=True).start()
            if not busy:
                return
            job, news = reports.get()
            if isinstance(news, Outcome):
                idle.append(busy.pop(job))
            yield job, news


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
