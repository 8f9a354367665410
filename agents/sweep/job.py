"""One job of a sweep: what defines it, and the work that any worker does for it."""

import hashlib
import re
import tempfile
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import torch

from lp_gym.agents.settings import Settings
from lp_gym.agents.training.api import resume, train
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import Result, evaluate
from lp_gym.evaluation.results import library_versions
from lp_gym.files import write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.model.checks import InputError

BASELINES = "baselines"
FORMAT_VERSION = 1  # Of a sweep's records and merged results. The evaluations in them carry their own.


@dataclass(frozen=True)
class Problem:
    """A named scenario with the contents of the files that it reads, so that it needs no shared disk."""

    name: str
    env_id: str
    keywords: dict[str, Any]  # Their split is the one to score on.
    files: dict[str, bytes]  # By the paths in `stored`.
    stored: dict[str, Any]  # The keywords, with paths relative to a folder that holds the files.
    portable: dict[str, Any]  # The keywords, with each path replaced by a digest.

    @classmethod
    def of(cls, name: str, env_id: str, env: Any) -> "Problem":
        scenario, spaces = describe(env)
        keywords = scenario.to_dict() | {"action_units": spaces.action_units}
        stored, files = data.gathered(keywords)
        contents = {place: path.read_bytes() for place, path in files.items()}
        return cls(name, env_id, keywords, contents, stored, data.by_content(keywords))

    def make(self, folder: Path) -> gymnasium.Env[Any, Any]:
        """The environment, reading copies of the files in `folder`."""
        for place, content in self.files.items():
            write_atomically(folder / place, content)
        return gymnasium.make(self.env_id, **data.anchored(self.stored, folder))


class Training(NamedTuple):
    label: str
    settings: Settings
    seed: int
    tuned: frozenset[str] = frozenset()  # The settings that the sweep's file leaves to their defaults.
    defaults_of: str | None = None  # The release whose defaults those are, if it is an earlier one.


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
        settings = self.training.settings
        training = scenario | {"algo": settings.algo} | settings.values | settings.aids.to_dict()
        return {"training": training, "scoring": scoring}


class Outcome(NamedTuple):
    """A job's results, the last of which is the bound; or why it has none."""

    results: list[Result] | None
    error: str | None = None
    details: str | None = None  # The traceback.
    notes: tuple[str, ...] = ()

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls(None, message, "".join(traceback.format_exception(error)))


def perform(job: Job, run: Path, progress: Callable[[float], None] = lambda share: None) -> Outcome:
    """Do the job in a worker process. The folder `run` may already hold its run, finished or not."""
    torch.set_num_threads(1)
    try:
        # The driver has given any warnings about the files.
        with (
            tempfile.TemporaryDirectory(prefix="lp-gym-") as inputs,
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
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
    return Outcome(evaluation.results, notes=tuple(evaluation.notes))


def _trained(training: Training, env: Any, run: Path, progress: Callable[[int, int], None]) -> Any:
    settings = training.settings
    if (run / "run.json").exists():
        return resume(run, timesteps=settings.values["timesteps"], progress=progress)
    changes = settings.values | settings.aids.to_dict()
    return train(env, run, algo=settings.algo, settings=changes, seed=training.seed, progress=progress)


def _folder(name: str) -> str:
    """One harmless path component. Different names get different ones, even where case is ignored."""
    if re.fullmatch(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,47}", name):
        return name
    words = "-".join(re.findall("[a-z0-9]+", name.lower()))[:48]
    return f"{words}+{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"
