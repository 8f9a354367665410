"""`challenge`: a sweep of one learner over the fixed scenarios, and its report."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium

from lp_gym.agents.challenges.report import html_report
from lp_gym.agents.challenges.rules import ENV_ID, FULL, QUICK, Rules
from lp_gym.agents.challenges.standings import LABEL, Standings, standings_of
from lp_gym.agents.sweep.cluster import backend_for
from lp_gym.agents.sweep.job import Job, LearnerTraining, Problem
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.results import Merged
from lp_gym.agents.sweep.runner import run_sweep
from lp_gym.files import write_atomically
from lp_gym.model import checks


def challenge(
    learner: str | Callable[..., Any],
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    workers: int | None = None,
    ray: str | None = None,
    replace: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Standings:
    """Train your algorithm on the challenge's scenarios, score it, and write report.html and results.json.

    Each run is a job in a worker process. A job that fails leaves the others going, and another call does only the
    jobs that are not finished.

    Args:
        learner: A function `learner(make_env, timesteps, seed)`, or its name as "module:function". `make_env()` gives
            an environment, and `make_env(num_envs=n)` a vector environment. It returns a policy, or a policy and the
            wrapped environment to play it on. Its attribute `knows` may be "rewards", "paired seeds" or "model".
        out: The folder. The default is in runs/, and named after the learner.
        quick: Run a short trial on other seeds, whose score is not comparable.
        workers: How many local processes. The default is one for each core.
        ray: The address of a running Ray cluster to work on instead.
        replace: Redo jobs that `out` holds from another learner, or from before its code changed.
        progress: Called as `progress(done, total)` while the work advances.

    Returns:
        The learner's score and runs, beside the published learners and the paper's policies.

    Raises:
        InputError: The learner cannot be loaded, or the folder holds other results or is in use.
    """
    entrant, rules = Learner.of(learner), QUICK if quick else FULL
    workers = None if workers is None else checks.whole("workers", workers, 1)
    folder = default_folder(entrant.name, quick) if out is None else Path(out)

    def save(merged: Merged, folder: Path) -> None:
        standings = standings_of(merged, rules, entrant.name, entrant.knows)
        write_atomically(folder / "results.json", json.dumps(standings.to_dict(), indent=2) + "\n")
        write_atomically(folder / "report.html", html_report(standings), is_derived=True)

    with backend_for(workers, ray) as backend:
        merged = run_sweep(jobs_of(entrant, rules), folder, backend, replace=replace, progress=progress, save=save)
    return standings_of(merged, rules, entrant.name, entrant.knows)


def default_folder(name: str, quick: bool) -> Path:
    words = "".join(letter if letter.isalnum() or letter in "._" else "-" for letter in name)
    return Path("runs", f"quick-{words}" if quick else f"challenge-{words}")


def jobs_of(learner: Learner, rules: Rules) -> list[Job]:
    """For each scenario its baselines, then the learner with each seed."""
    jobs = []
    for name, changes in rules.scenarios.items():
        problem = Problem.of(name, ENV_ID, gymnasium.make(ENV_ID, split="test", **changes))
        runs = [LearnerTraining(LABEL, learner, rules.timesteps, seed) for seed in rules.seeds]
        jobs += [Job(problem, run, rules.episodes, rules.episode_seed) for run in (None, *runs)]
    return jobs
