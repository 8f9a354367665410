"""What the benchmarks share: timing in turns, and the release to compare with."""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np

RELEASE = "367b53d"  # The last one, 0.3.0.
ROOT = Path(__file__).parent.parent


def rates(*jobs, turns=21):
    """The rate of each job over all turns but the first. A job does some work and returns how much."""
    amounts, seconds = np.array([[timed(job) for job in jobs] for _ in range(turns)])[1:].sum(axis=0).T
    return amounts / seconds


def timed(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


@contextlib.contextmanager
def release_folder(commit=RELEASE):
    """A folder in which `import lp_gym` finds a release. It needs the clone's git history."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
        for name in ("baselines", "agents"):
            shutil.move(Path(folder, name), Path(folder, "lp_gym"))
        yield Path(folder)


@contextlib.contextmanager
def worker(folder, setup, work):
    """A job that runs `work` in a process started in `folder`, which stays alive between turns.

    `work` may read `size`, which is the job's argument or else None.
    """
    code = f"import sys, lp_gym\nassert lp_gym.__file__.startswith({str(folder)!r})\n{setup}\n"
    code += f"for line in sys.stdin:\n    size = int(line) or None\n    {work}\n    print(flush=True)"
    environment = os.environ | {"PYTHONPATH": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **pipes) as process:

        def job(size=0):
            print(size, file=process.stdin, flush=True)
            assert process.stdout.readline(), "The worker has stopped."
            return 1

        yield job
