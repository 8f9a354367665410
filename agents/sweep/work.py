"""What a job's process does, on this machine or on a cluster."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium

from lp_gym.agents.sweep.counting import EnvMaker
from lp_gym.agents.sweep.job import Job, LearnerTraining, Outcome, Training
from lp_gym.agents.sweep.learner import learn
from lp_gym.agents.sweep.meter import meter_in
from lp_gym.agents.sweep.watching import files_read
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import evaluate
from lp_gym.model.checks import InputError

_TRAINING_SHARE = 0.9  # Of the progress that a job reports.


def perform(job: Job, run: Path, progress: Callable[[float], None] = lambda share: None) -> Outcome:
    """Do the job. The folder `run` may already hold its run, finished or not."""
    try:
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory("", "lp-gym-", ignore_cleanup_errors=True)))
            # The driver has given any warnings about the files, and those about the policy become notes.
            stack.enter_context(warnings.catch_warnings(action="ignore", category=UserWarning))
            for code in job.code:
                code.make_importable(scratch)
            packages = [code.root / Path(file).parts[0] for code in job.code for file in code.files]
            read = stack.enter_context(files_read(job.root, packages, [scratch, run])) if job.code else None
            outcome = _done(job, run, scratch, progress)
    except BaseException as error:  # Also sys.exit. Ctrl-C does not reach a job.
        return Outcome.of_error(error)
    return outcome._replace(read=read)


def _done(job: Job, run: Path, scratch: Path, progress: Callable[[float], None]) -> Outcome:
    keywords = job.problem.unpack(scratch)
    env = gymnasium.make(job.problem.env_id, **keywords)
    if job.training is None:
        return _scored(job, env, None, progress)
    if isinstance(job.training, Training):
        return _scored(job, env, _trained(job.training, env, run, progress), progress)
    make_env = EnvMaker(job.problem.env_id, keywords | {"split": "train"}, str(scratch), job.training.timesteps)
    return _learned_and_scored(job, job.training, env, make_env, progress)


def _trained(training: Training, env: Any, run: Path, progress: Callable[[float], None]) -> Any:
    from lp_gym.agents.training.api import resume, train  # Here, so that other jobs need not load torch.

    def report(done: int, total: int) -> None:
        progress(_TRAINING_SHARE * done / total)

    settings = training.settings
    if (run / "run.json").exists():
        return resume(run, timesteps=settings.values["timesteps"], progress=report)
    changes = settings.values | settings.aids.to_dict()
    return train(env, run, algo=settings.algo, settings=changes, seed=training.seed, progress=report)


def _learned_and_scored(
    job: Job, training: LearnerTraining, plain: Any, make_env: EnvMaker, progress: Callable[[float], None]
) -> Outcome:
    policy, env, log, notes = learn(
        training.learner,
        make_env,
        training.seed,
        lambda done: progress(_TRAINING_SHARE * done),
        training.counts_evaluate,
    )
    if env is None:
        outcome = _scored_either_way(job, plain, policy, progress)
    else:
        scenario = describe(env)[0]
        if scenario != describe(plain)[0].for_split(scenario.split):
            raise InputError("The learner returned an environment of another scenario: build it with make_env.")
        takes_batches = True if hasattr(env, "num_envs") else None
        outcome = _scored(job, env, policy, progress, wrappers=True, batched=takes_batches)
        env.close()
    if built := meter_in(make_env.folder, make_env.budget).noted("model"):  # Only now, since a policy may build them.
        log["built"] = built
    return outcome._replace(notes=(*outcome.notes, *notes), log=log)


def _scored_either_way(job: Job, env: Any, policy: Any, progress: Callable[[float], None]) -> Outcome:
    """A learner has no way to say that its policy takes only batches, and to fail would lose its training."""
    try:
        return _scored(job, env, policy, progress)
    except InputError:
        with contextlib.suppress(InputError):
            return _scored(job, env, policy, progress, batched=True)
        raise


def _scored(job: Job, env: Any, policy: Any, progress: Callable[[float], None], **manner: Any) -> Outcome:
    """Without a policy, the baselines."""
    before = 0.0 if policy is None else _TRAINING_SHARE
    evaluation = evaluate(
        env,
        None if policy is None else {job.name: policy},
        episodes=job.episodes,
        seed=job.episode_seed,
        split=job.problem.keywords["split"],
        progress=lambda done, total: progress(before + (1 - before) * done / total),
        **manner,
    )
    return Outcome(evaluation.results, notes=tuple(evaluation.notes), predictions=evaluation.predictions)
