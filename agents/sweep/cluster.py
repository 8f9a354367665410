"""A sweep's jobs on a running Ray cluster. Inputs, runs and results travel as arguments and return values."""

import contextlib
import importlib.util
import logging
import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from lp_gym.agents.sweep import local
from lp_gym.agents.sweep.job import Job, LearnerTraining, Outcome, Problem, Training
from lp_gym.agents.sweep.runner import Backend
from lp_gym.evaluation.results import library_versions
from lp_gym.files import replace_folder, write_atomically
from lp_gym.model.checks import InputError

_Files = dict[str, bytes]  # A folder's contents, by relative path.


def backend_for(workers: int | None, ray: str | None) -> contextlib.AbstractContextManager[Backend]:
    """Local processes, or with an address a Ray cluster."""
    if ray is None:
        return contextlib.nullcontext(partial(local.run_locally, workers=workers))
    if workers is not None:
        raise InputError("--workers counts local processes, and Ray uses its cluster's CPUs: give only one.")
    return ray_backend(ray)


@contextlib.contextmanager
def ray_backend(address: str) -> Iterator[Backend]:
    """Join the cluster at "HOST:PORT", "ray://HOST:PORT" or "auto". This never starts a cluster.

    If the caller has joined one already, that one is used and stays joined.
    """
    if importlib.util.find_spec("ray") is None:
        raise InputError('Ray is not installed: in your clone of lp-gym, run pip install ".[ray]".')
    with contextlib.ExitStack() as stack:
        if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
            _join(address)
            stack.callback(sys.modules["ray"].shutdown)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))  # Ray's news of dead workers would spoil --json.
        yield partial(_run_on_cluster, sys.modules["ray"])


def _join(address: str) -> None:
    # Ray reads these when it is imported.
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address != "auto" and _reachable_host(address) in ("localhost", "127.0.0.1", "::1"):
        # Otherwise Ray swaps a loopback address for that of the route to a public DNS server.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    import ray

    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except Exception as error:  # Refusals come as many types: another version, a missing token, no cluster.
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"Cannot join the Ray cluster at {address}: {cause}. Check --ray.") from error


def _reachable_host(address: str) -> str:
    """Fail at once where Ray would retry for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"--ray takes HOST:PORT, ray://HOST:PORT or auto, not {address!r}.")
    try:
        socket.create_connection((host, port), timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"Nothing answers at {address} ({error}): start the Ray cluster, or correct --ray.") from error
    return host


def _run_on_cluster(ray: Any, jobs: Iterable[Job], runs: Path) -> Generator[tuple[Job, Outcome | float], None, None]:
    task, versions, waiting = ray.remote(num_cpus=1, max_retries=0)(_perform_remotely), _versions(), iter(jobs)
    problems: dict[str, Any] = {}  # Each is uploaded once, however many jobs share it.
    pending: dict[Any, Job] = {}
    try:
        while True:
            # More than can run, so that a cluster which grows on demand sees some.
            while len(pending) <= 1.5 * ray.cluster_resources().get("CPU", 0) and (job := next(waiting, None)):
                if job.problem.name not in problems:
                    problems[job.problem.name] = ray.put(job.problem)
                details = job.training, job.episodes, job.episode_seed, _packed(runs / job.place), versions
                pending[task.remote(problems[job.problem.name], *details)] = job
                yield job, 0.0
            if not pending:
                return
            for ready in ray.wait(list(pending), num_returns=1, timeout=5)[0]:
                job = pending.pop(ready)
                outcome, files = _fetched(ray, ready)
                _unpack(files, runs / job.place)
                yield job, outcome
    finally:
        for unfinished in pending:
            ray.cancel(unfinished, force=True)


def _fetched(ray: Any, ready: Any) -> tuple[Outcome, _Files]:
    try:
        outcome, files = ray.get(ready)
    except ray.exceptions.RayError as error:
        lines = str(error).strip().splitlines() or [""]
        cause = lines[-1] if isinstance(error, ray.exceptions.RayTaskError) else lines[0]
        return Outcome(None, f"{type(error).__name__}: {cause}", str(error)), {}
    return outcome, files


def _perform_remotely(
    problem: Problem,
    training: Training | LearnerTraining | None,
    episodes: int,
    episode_seed: int,
    files: _Files,
    versions: dict[str, str],
) -> tuple[Outcome, _Files]:
    for name, version in _versions().items():
        if version != versions.get(name):
            difference = f"{socket.gethostname()} has {name} {version}, and the driver {versions.get(name)}"
            return Outcome(None, f"{difference}: install the same versions on every node."), {}
    if _worker().server.poll() is not None:
        _worker.cache_clear()
    run = Path(tempfile.mkdtemp(dir=_worker().folder), "run")
    try:
        _unpack(files, run)
        return _worker().do(Job(problem, training, episodes, episode_seed), run), _packed(run)
    finally:
        shutil.rmtree(run.parent, ignore_errors=True)


_worker = cache(local.Worker)  # One for each of Ray's, with which it ends.


def _versions() -> dict[str, str]:
    """Without build tags such as +cpu."""
    found = library_versions("torch", "stable-baselines3")
    return {name: version.partition("+")[0] for name, version in found.items()}


def _packed(run: Path) -> _Files:
    paths = (path for path in run.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(run).as_posix(): path.read_bytes() for path in paths}


def _unpack(files: _Files, run: Path) -> None:
    """Replace the run's folder once the new one is whole."""
    if not files:
        return
    draft = run.with_name(f".{run.name}.tmp")
    shutil.rmtree(draft, ignore_errors=True)
    for name, content in files.items():
        if not (draft / name).resolve().is_relative_to(draft.resolve()):
            raise InputError(f"A worker sent the file {name!r}, which is outside its run: check the cluster.")
        write_atomically(draft / name, content)
    replace_folder(run, draft)
