"""One job of a sweep: what defines it, and the work that any worker does for it."""

import hashlib
import re
import tempfile
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import torch

from lp_gym.agents.settings import Settings
from lp_gym.agents.training.loop import resume, train
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import Result, evaluate
from lp_gym.evaluation.results import library_versions
from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError

BASELINES = "baselines"


@dataclass(frozen=True)
class Problem:
    """A named scenario with the contents of the files that it reads, so that it needs no shared disk."""

    name: str
    env_id: str
    keywords: dict[str, Any]  # Their split is the one to score on.
    files: dict[str, bytes]  # By the keyword that holds the path.
    portable: dict[str, Any]  # The keywords, with each path replaced by its file's digest.

    @classmethod
    def of(cls, name: str, env_id: str, env: Any) -> "Problem":
        scenario, spaces = describe(env)
        keywords = scenario.to_dict() | {"action_units": spaces.action_units}
        specs = {key: spec for key, spec in keywords.items() if isinstance(spec, dict) and spec.get("path")}
        files = {key: Path(spec["path"]).read_bytes() for key, spec in specs.items()}
        digests = {key: specs[key] | {"path": hashlib.sha256(files[key]).hexdigest()} for key in files}
        return cls(name, env_id, keywords, files, keywords | digests)

    def make(self, folder: Path) -> gymnasium.Env[Any, Any]:
        """The environment, reading copies of the files in `folder`."""
        keywords = dict(self.keywords)
        for key, content in self.files.items():
            copy = folder / key / Path(keywords[key]["path"]).name
            write_atomically(copy, content)
            keywords[key] = keywords[key] | {"path": str(copy)}
        return gymnasium.make(self.env_id, **keywords)


class Training(NamedTuple):
    label: str
    recipe: Settings
    seed: int


@dataclass(frozen=True, eq=False)
class Job:
    """Train one agent and score it; or, without `training`, score the baselines."""

    problem: Problem
    training: Training | None
    episodes: int
    episode_seed: int

    @property
    def name(self) -> str:
        return f"{self.training.label} seed {self.training.seed}" if self.training else BASELINES

    @property
    def place(self) -> Path:
        """A relative path that no other job has."""
        inner = (_folder(self.training.label), f"seed-{self.training.seed}") if self.training else (BASELINES,)
        return Path(_folder(self.problem.name), *inner)

    def definition(self) -> dict[str, dict[str, Any]]:
        """What the agent depends on, and what else its score does."""
        scenario = {"env": self.problem.env_id, **self.problem.portable}
        scoring = {"episodes": self.episodes, "--seed": self.episode_seed, "split": scenario.pop("split")}
        scoring |= {f"{name} version": version for name, version in library_versions().items()}
        if self.training is None:
            return {"training": {}, "scoring": scenario | scoring}
        recipe = self.training.recipe
        return {
            "training": scenario | {"algo": recipe.algo} | recipe.values | recipe.aids.to_dict(),
            "scoring": scoring,
        }


class Outcome(NamedTuple):
    """A job's results, the last of which is the bound; or why it has none."""

    results: list[Result] | None
    error: str | None = None
    details: str | None = None  # The traceback.

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls(None, message, "".join(traceback.format_exception(error)))


def perform(job: Job, run: Path, progress: Callable[[float], None] = lambda share: None) -> Outcome:
    """Do the job in a worker process. The folder `run` may already hold its run, finished or not."""
    torch.set_num_threads(1)
    try:
        with tempfile.TemporaryDirectory(prefix="lp-gym-") as inputs:
            env, before = job.problem.make(Path(inputs)), 0.9 if job.training else 0.0
            policies = None
            if job.training:
                agent = _trained(job.training, env, run, lambda done, total: progress(before * done / total))
                policies = {job.name: agent}
            evaluation = evaluate(
                env,
                policies,
                episodes=job.episodes,
                seed=job.episode_seed,
                split=job.problem.keywords["split"],
                progress=lambda done, total: progress(before + (1 - before) * done / total),
            )
    except Exception as error:
        return Outcome.of_error(error)
    return Outcome(evaluation.results)


def _trained(training: Training, env: Any, run: Path, progress: Callable[[int, int], None]) -> Any:
    recipe = training.recipe
    if (run / "run.json").exists():
        return resume(run, timesteps=recipe.values["timesteps"], progress=progress)
    settings = recipe.values | recipe.aids.to_dict()
    return train(env, run, algo=recipe.algo, settings=settings, seed=training.seed, progress=progress)


def _folder(name: str) -> str:
    """One harmless path component. Different names get different ones, even where case is ignored."""
    if re.fullmatch(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,47}", name):
        return name
    words = "-".join(re.findall("[a-z0-9]+", name.lower()))[:48]
    return f"{words}+{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"
