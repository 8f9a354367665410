"""`challenge`: a sweep of one learner over the fixed scenarios, and its report."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gymnasium

from lp_gym.agents.challenges.report import html_report
from lp_gym.agents.challenges.rules import ENV_ID, FULL, QUICK, Rules, rules_for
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
    rules: int = 1,
    quick: bool = False,
    scenarios: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    replace: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Standings:
    """Train your algorithm on the challenge's scenarios, score it, and write report.html and results.json.

    Each run is a job in a fresh process. A job that fails leaves the others going, and another call does only the
    jobs that are not finished.

    Args:
        learner: A function `learner(make_env, timesteps, seed)`, or its name as "module:function". `make_env()` gives
            an environment, and `make_env(num_envs=n)` a vector environment. It returns a policy, or a policy and the
            wrapped environment to play it on. Its attribute `knows` may be "rewards", "paired seeds" or "model".
        out: The folder. The default is in runs/, and named after the learner.
        rules: The challenge's version. Give 2 for new work: 1 is the default so that earlier programs run as they did.
        quick: Run a short trial on other seeds, whose score compares only with other such trials.
        scenarios: The names of some scenarios, to run only those.
        seeds: Training seeds in place of the challenge's. Any others are also scored on other episodes.
        workers: How many local processes. The default is one for each core.
        ray: The address of a running Ray cluster to work on instead.
        replace: Redo jobs that `out` holds from another learner, or from before its code changed.
        progress: Called as `progress(done, total)` while the work advances.

    Returns:
        The learner's score and runs, beside the published learners and the baselines.

    Raises:
        InputError: The learner cannot be loaded, or the folder holds other results or is in use.
    """
    entrant, chosen = Learner.of(learner), rules_for(rules, quick, scenarios, seeds)
    workers = None if workers is None else checks.whole("workers", workers, 1)
    folder = default_folder(entrant.name, chosen) if out is None else Path(out)

    def save(merged: Merged, folder: Path) -> None:
        standings = standings_of(merged, chosen, entrant)
        write_atomically(folder / "results.json", json.dumps(standings.to_dict(), indent=2) + "\n")
        write_atomically(folder / "report.html", html_report(standings), is_derived=True)

    with backend_for(workers, ray) as backend:
        merged = run_sweep(jobs_of(entrant, chosen), folder, backend, replace=replace, progress=progress, save=save)
    return standings_of(merged, chosen, entrant)


def default_folder(name: str, rules: Rules) -> Path:
    """A part of a challenge has a folder of its own, so that its report does not replace that of the whole."""
    whole = (FULL if rules.timesteps == FULL[rules.version].timesteps else QUICK)[rules.version]
    words = ["challenge" if whole is FULL[rules.version] else "quick"]
    if rules.version > 1:
        words.append(str(rules.version))
    if rules != whole:
        words.append("part" if rules.episode_seed == whole.episode_seed else "other-seeds")
    words.append("".join(letter if letter.isalnum() or letter in "._" else "-" for letter in name))
    return Path("runs", "-".join(words))


def jobs_of(learner: Learner, rules: Rules) -> list[Job]:
    """For each scenario its baselines, then the learner with each seed."""
    jobs = []
    for name, changes in rules.scenarios.items():
        problem = Problem.of(name, ENV_ID, gymnasium.make(ENV_ID, split="test", **changes))
        runs = [LearnerTraining(LABEL, learner, rules.timesteps, seed, rules.version > 1) for seed in rules.seeds]
        jobs += [Job(problem, run, rules.episodes, rules.episode_seed) for run in (None, *runs)]
    return jobs
