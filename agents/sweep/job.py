"""One job of a sweep, and what defines it."""

import hashlib
import re
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from lp_gym.agents.settings import Settings
from lp_gym.agents.sweep.code import Code, digest_of_lp_gym
from lp_gym.agents.sweep.learner import Learner, UnusableReturnError
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import Result
from lp_gym.evaluation.results import library_versions
from lp_gym.files import write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import import_kinds, kind_modules

BASELINES = "baselines"
CODE, LIBRARIES, OUR_CODE = "the learner's code", "the learner's libraries", "lp-gym's own code"
_TORCH = re.compile(rb"torch|stable_baselines3|sb3_contrib|lp_gym\.agents\.learners")


@dataclass(frozen=True)
class Problem:
    """A named scenario with the contents of the files that it reads, so that it needs no shared disk."""

    name: str
    env_id: str
    keywords: dict[str, Any]  # Their split is the one to score on.
    files: dict[str, bytes]  # By the paths in `stored`.
    stored: dict[str, Any]  # The keywords, with paths relative to a folder that holds the files.
    portable: dict[str, Any]  # The keywords, with each path replaced by a digest.
    code: dict[str, Code]  # By name, the user's modules that a kind such as "module:Class" lies in.

    @classmethod
    def of(cls, name: str, env_id: str, env: Any) -> "Problem":
        scenario, spaces = describe(env)
        keywords = scenario.to_dict() | {"action_units": spaces.action_units}
        stored, files = data.gathered(keywords)
        contents = {place: path.read_bytes() for place, path in files.items()}
        code = {module: Code.of(module) for module in kind_modules(keywords)}
        return cls(name, env_id, keywords, contents, stored, data.by_content(keywords), code)

    def unpack(self, folder: Path) -> dict[str, Any]:
        """Write copies of the files into `folder`, and return keywords that read those."""
        import_kinds(self.keywords)  # The user's own sweep named them.
        for place, content in self.files.items():
            write_atomically(folder / place, content)
        return data.anchored(self.stored, folder)


class Training(NamedTuple):
    """A run of one of lp-gym's own algorithms."""

    label: str
    settings: Settings
    seed: int
    tuned: frozenset[str] = frozenset()  # The settings that the sweep's file leaves to their defaults.
    defaults_of: str | None = None  # The release whose defaults those are, if it is an earlier one.

    def definition(self) -> dict[str, Any]:
        return {"algo": self.settings.algo} | self.settings.values | self.settings.aids.to_dict()


class LearnerTraining(NamedTuple):
    """A run of a user's learner."""

    label: str
    learner: Learner
    timesteps: int
    seed: int
    counts_evaluate: bool = False  # Whether the steps that it has `evaluate` play come out of its budget.

    def definition(self) -> dict[str, Any]:
        learner = self.learner
        return {
            "learner": learner.name,
            CODE: learner.digest,
            LIBRARIES: learner.libraries,
            "timesteps": self.timesteps,
        }


@dataclass(frozen=True, eq=False)
class Job:
    """Train one agent and score it; or, without `training`, score the baselines."""

    problem: Problem
    training: Training | LearnerTraining | None
    episodes: int
    episode_seed: int

    @property
    def name(self) -> str:
        return f"{self.training.label} seed {self.training.seed}" if self.training else BASELINES

    @property
    def place(self) -> Path:
        """A relative path that no other job has."""
        inner = (folder_name(self.training.label), f"seed-{self.training.seed}") if self.training else (BASELINES,)
        return Path(folder_name(self.problem.name), *inner)

    @property
    def learner(self) -> Learner | None:
        return self.training.learner if isinstance(self.training, LearnerTraining) else None

    @property
    def code(self) -> list[Code]:
        """All of the user's that it names."""
        return [*([self.learner.code] if self.learner else []), *self.problem.code.values()]

    @property
    def root(self) -> Path:
        """The folder from which the user's files are named."""
        return next((code.root for code in self.code if code.files), Path())

    @property
    def uses_torch(self) -> bool:
        """A guess, by which torch is loaded once for many jobs."""
        if self.learner is None:
            return self.training is not None
        return any(map(_TORCH.search, [self.learner.pickled or b"", *self.learner.code.files.values()]))

    def definition(self) -> dict[str, dict[str, Any]]:
        """What the agent depends on, and what else its score does."""
        scenario = {"env": self.problem.env_id, **self.problem.portable}
        scenario |= {f"the code of {module}": code.digest for module, code in self.problem.code.items()}
        scoring = {"episodes": self.episodes, "--seed": self.episode_seed, "split": scenario.pop("split")}
        scoring |= {f"{name} version": version for name, version in library_versions().items()}
        ours = {OUR_CODE: digest_of_lp_gym()}
        if self.training is None:
            return {"training": ours, "scoring": scenario | scoring}
        return {"training": ours | scenario | self.training.definition(), "scoring": scoring}


class Outcome(NamedTuple):
    """A job's results, or why it has none."""

    results: list[Result] | None
    error: str | None = None
    details: str | None = None  # The traceback.
    notes: tuple[str, ...] = ()
    predictions: dict[str, Any] | None = None  # How good a replay's are.
    log: dict[str, Any] | None = None  # Of a user's learner: the steps that it took, its learning curve, and so on.
    read: dict[str, str] | None = None  # The digests of the user's files that it read, by their paths from `Job.root`.
    stops_learner: bool = False  # Whether the learner's other jobs would fail in the same way.

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        details = "".join(traceback.format_exception(error))
        return cls(None, message, details, stops_learner=isinstance(error, UnusableReturnError))

    @classmethod
    def of_exit(cls, status: int) -> "Outcome":
        cause = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return cls(None, f"Its process {cause}.")


def folder_name(name: str) -> str:
    """One harmless path component. Different names get different ones, even where case is ignored."""
    if re.fullmatch(r"(?!(?:con|prn|aux|nul|com\d|lpt\d)$)[a-z0-9][a-z0-9_-]{0,47}", name):
        return name
    words = "-".join(re.findall("[a-z0-9]+", name.lower()))[:48]
    return f"{words}+{hashlib.sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"
