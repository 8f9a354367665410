"""Run a sweep's jobs, and keep account of them in its folder.

| Path | Holds |
| --- | --- |
| jobs/SCENARIO/LABEL/seed-N.json | a job's definition and, once it has ended, its results or its error |
| runs/SCENARIO/LABEL/seed-N/ | its run, unless it is a user's learner's |

Only the driver writes under jobs/. It records a definition before the job starts, so an unfinished run is
continued only under the definition that began it.
"""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

import lp_gym
from lp_gym.agents.settings import WHEN_ABSENT
from lp_gym.agents.sweep.code import digest_of
from lp_gym.agents.sweep.job import CODE, LIBRARIES, OUR_CODE, Job, Outcome, Training
from lp_gym.agents.sweep.results import FILES, Merged
from lp_gym.evaluation import Evaluation
from lp_gym.evaluation.results import library_versions
from lp_gym.files import replace_folder, write_atomically
from lp_gym.model.checks import InputError

FORMAT_VERSION = 2  # Of a record. Version 1 lacks the files that the job read, its libraries and lp-gym's code.

#: Takes jobs, each as it can start it, and the folder of the runs.
#: Yields a job with the share of it that is done, or with its outcome.
Backend = Callable[[Iterable[Job], Path], Generator[tuple[Job, Outcome | float], None, None]]


def run_sweep(
    jobs: Sequence[Job],
    out: Path,
    backend: Backend,
    *,
    replace: bool = False,
    progress: Callable[[int, int], None] | None = None,
    save: Callable[[Merged, Path], None] = Merged.save,
) -> Merged:
    """Do the jobs that `out` has no results for, then merge and save all results.

    A job whose definition differs from the recorded one stops the sweep before anything is written, unless
    `replace` is set.
    """
    with _exclusive(out):
        digests = functools.cache(digest_of)
        records = {job: _Record(job, out, replace, digests) for job in (jobs if replace else _as_begun(jobs, out))}
        changed = [record for record in records.values() if record.changes]
        if changed and not replace:
            raise InputError(_refusal(changed, out))
        unfinished = {job: record for job, record in records.items() if record.evaluation is None}
        for record in unfinished.values():
            record.begin()
        _work_through(unfinished, out.absolute() / "runs", backend, progress)
        _check_same_files(list(records.values()))
        merged = Merged.of(
            {job: record.evaluation for job, record in records.items() if record.evaluation},
            {job: record.error for job, record in records.items() if record.error},
            {job: record.log for job, record in records.items() if record.evaluation and record.log},
            skipped=len(jobs) - len(unfinished),
        )
        save(merged, out)
    return merged


def _work_through(
    records: dict[Job, "_Record"], runs: Path, backend: Backend, progress: Callable[[int, int], None] | None
) -> None:
    shares = dict.fromkeys(records, 0.0)
    stopped: dict[str, str | None] = {}  # The learners that need mending first, by name, and why.

    def worth_starting() -> Iterator[Job]:
        for job, record in records.items():
            if job.learner and job.learner.name in stopped:
                record.end(Outcome(None, f"Not started, since another run failed so: {stopped[job.learner.name]}"))
                shares[job] = 1.0
            else:
                yield job

    with contextlib.closing(backend(worth_starting(), runs)) as reports:
        for job, news in reports:
            if isinstance(news, Outcome):
                records[job].end(news)
                if job.learner and news.stops_learner:
                    stopped[job.learner.name] = news.error
            shares[job] = 1.0 if isinstance(news, Outcome) else news
            if progress:
                progress(round(100 * sum(shares.values())), 100 * len(shares))


def _as_begun(jobs: Sequence[Job], out: Path) -> list[Job]:
    """Where an earlier release began an algorithm's runs, its defaults go on holding for all of them."""
    begun: dict[Path, dict[str, Any]] = {}
    for job in (job for job in jobs if isinstance(job.training, Training)):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            stored = json.loads((out / "jobs" / f"{job.place}.json").read_bytes())
            version = stored.get("defaults_of") or stored["scoring"]["lp_gym version"]
            if version != lp_gym.__version__:
                begun.setdefault(job.place.parent, _completed(stored["training"]) | {"version": version})

    def adapted(job: Job) -> Job:
        training, old = job.training, begun.get(job.place.parent)
        if not isinstance(training, Training) or old is None or old.get("algo") != training.settings.algo:
            return job
        values = training.settings.values | {name: old[name] for name in training.tuned if name in old}
        settings = dataclasses.replace(training.settings, values=values)
        return dataclasses.replace(job, training=training._replace(settings=settings, defaults_of=old["version"]))

    return list(map(adapted, jobs))


def _completed(training: dict[str, Any]) -> dict[str, Any]:
    """A stored definition with the settings that its release did not have."""
    return WHEN_ABSENT.get(training.get("algo", ""), {}) | training


class _Record:
    """What the folder holds about one job. `changes` says how that differs from the job as it is now."""

    def __init__(self, job: Job, out: Path, replace: bool, digest_of: Callable[[Path], str | None]) -> None:
        self._replace, self._digest_of = replace, digest_of
        self.job, self.path, self._run = job, out / "jobs" / f"{job.place}.json", out / "runs" / job.place
        self._definition = json.loads(json.dumps(job.definition()))
        self.evaluation: Evaluation | None = None
        self.error: str | None = None
        self.log: dict[str, Any] | None = None
        self.read: dict[str, str] = {}
        self.changes: list[str] = []
        self._keeps_run = False
        if not self.path.exists():
            if self._run.exists():
                self.changes = ["a run without a record"]
            return
        try:
            self._compare(json.loads(self.path.read_bytes()))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self.changes, self._keeps_run = ["its record is damaged, or from a newer lp-gym"], False

    def _compare(self, stored: dict[str, Any]) -> None:
        if stored["format_version"] not in (1, FORMAT_VERSION):
            raise ValueError
        stored["training"] = _completed(stored["training"])
        if stored["format_version"] == 1 and (learner := self.job.learner):
            stored["training"][LIBRARIES] = learner.libraries
            if stored["training"].get(CODE) == learner.earlier_digest:
                stored["training"][CODE] = learner.digest
        if stored["format_version"] == 1 or stored["scoring"]["lp_gym version"] != lp_gym.__version__:
            stored["training"][OUR_CODE] = self._definition["training"][OUR_CODE]  # An upgrade loses no run.
        training, scoring = (
            [key for key in now | stored[part] if now.get(key) != stored[part].get(key)]
            for part, now in self._definition.items()
        )
        read = stored.get("read") or {}
        training += [name for name, digest in read.items() if self._digest_of(self.job.root / name) != digest]
        if not self._replace:  # A result stands under the versions that it records.
            scoring = [key for key in scoring if not key.endswith(" version")]
        self._keeps_run = not training
        if stored["evaluation"] is None:  # There is no score to lose, and perhaps no run either.
            self.changes = training if self._run.exists() else []
        elif training or scoring:
            self.changes = training + scoring
        else:
            found, self.log = Evaluation.from_dict(stored["evaluation"]), stored.get("log")
            self.read = read
            self.evaluation = dataclasses.replace(self._described(found), versions=found.versions)

    def begin(self) -> None:
        if self._run.exists() and not self._keeps_run:
            replace_folder(self._run)
        self._write()

    def end(self, outcome: Outcome) -> None:
        self.error, self.log = outcome.error, outcome.log
        self.evaluation = None if outcome.results is None else self._described(outcome)
        # The definition covers the files that the job carries. A cluster's node may have read some that are not here.
        root, carried = self.job.root, {code.root / name for code in self.job.code for name in code.files}
        read = (outcome.read or {}).items()
        self.read = {name: digest for name, digest in read if root / name not in carried and (root / name).exists()}
        self._write(outcome.details)

    def _described(self, found: Outcome | Evaluation) -> Evaluation:
        """The results with the driver's own paths in the scenario, instead of a worker's copies."""
        job, scenario = self.job, dict(self.job.problem.keywords)
        units = scenario.pop("action_units")
        versions = library_versions() | (job.learner.libraries if job.learner else {})
        about = job.problem.env_id, scenario, units, job.episodes, job.episode_seed, versions
        return Evaluation(*about, found.results or [], [], list(found.notes), found.predictions)

    def _write(self, details: str | None = None) -> None:
        stored = {"format_version": FORMAT_VERSION, "scenario": self.job.problem.name, "job": self.job.name}
        stored |= self._definition | {"error": self.error, "traceback": details}
        stored["defaults_of"] = self.job.training.defaults_of if isinstance(self.job.training, Training) else None
        stored["log"], stored["read"] = self.log, self.read
        stored["evaluation"] = self.evaluation and self.evaluation.to_dict()
        write_atomically(self.path, json.dumps(stored, indent=2) + "\n")


def _check_same_files(records: list[_Record]) -> None:
    """A file that no job carries may be edited while the sweep runs."""
    latest = {record.job.root / name: digest for record in records for name, digest in record.read.items()}
    for record in records:
        for name in (name for name, digest in record.read.items() if digest != latest[record.job.root / name]):
            record.evaluation, record.error = None, f"{name} changed while the sweep ran: add --replace."


def _refusal(changed: list[_Record], out: Path) -> str:
    first, more = changed[0], f", and {len(changed) - 1} more" if changed[1:] else ""
    return (
        f"{out} holds {first.job.problem.name}: {first.job.name} under another definition "
        f"({', '.join(first.changes)}){more}: add --replace to redo "
        "what has changed, or choose another --out."
    )


@contextlib.contextmanager
def _exclusive(out: Path) -> Iterator[None]:
    if not (out / "jobs").is_dir() and any((out / name).exists() for name in FILES):
        raise InputError(f"{out} holds results that no sweep wrote: choose another --out.")
    try:
        (out / "jobs").mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(out / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"Another sweep is running in {out}: wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}. Choose another --out.") from error
    with lock:
        yield
