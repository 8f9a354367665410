"""Read a sweep's file into jobs. docs/guides/sweeps.md describes the format."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from lp_gym.agents.settings import tuned_settings
from lp_gym.agents.sweep.code import look_in
from lp_gym.agents.sweep.job import BASELINES, Job, LearnerTraining, Problem, Training
from lp_gym.agents.sweep.learner import Learner
from lp_gym.baselines.policies import POLICY_NAMES
from lp_gym.evaluation.comparison import MAX_EPISODES
from lp_gym.evaluation.playing.lineup import BOUNDS
from lp_gym.inputs.scenarios.keywords import overlay, tidy
from lp_gym.inputs.scenarios.request import merge, read_document, resolve
from lp_gym.inputs.scenarios.settings import parse_settings
from lp_gym.inputs.tables.document import check_version
from lp_gym.inputs.tables.options import check_keys, quoted
from lp_gym.inputs.tables.text import as_path
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

MAX_JOBS = 10_000
_KEYS = ("format_version", "scenarios", "algorithms", "seeds", "timesteps", "episodes")
_ALGORITHM_KEYS = ("label", "algo", "plain", "timesteps", "settings")
_LEARNER_KEYS = ("label", "learner", "timesteps")
# Earlier releases allowed the four labels that are left out.
_TAKEN_LABELS = {*POLICY_NAMES, *BOUNDS, BASELINES} - {"forecast", "lower-bound", "trusting", "calibrated"}


class _Algorithm(NamedTuple):
    label: str
    algo: str
    plain: bool
    changes: dict[str, Any]

    def runs(self, env_id: str, scenario: Scenario, seeds: list[int]) -> Sequence[Training]:
        with _inside(f"Algorithm {quoted(self.label)}"):
            chosen = tuned_settings(env_id, scenario, self.algo, self.plain, self.changes)
        tuned = frozenset(chosen.values.keys() - self.changes.keys())
        return [Training(self.label, chosen, seed, tuned) for seed in seeds]


class _UsersAlgorithm(NamedTuple):
    label: str
    learner: Learner
    timesteps: int

    def runs(self, env_id: str, scenario: Scenario, seeds: list[int]) -> Sequence[LearnerTraining]:
        return [LearnerTraining(self.label, self.learner, self.timesteps, seed) for seed in seeds]


def read_jobs(
    path: Path,
    *,
    env_id: str | None = None,
    scenario: Path | None = None,
    settings: Sequence[str] = (),
    seed: int = 0,
) -> list[Job]:
    """Every job of the grid, checked: for each scenario its baselines, then each algorithm with each seed.

    `env_id` or `scenario` stands in for the file's scenarios, `settings` change every scenario, and `seed`
    draws the episodes that are scored.
    """
    document = read_document(path)
    look_in(path.parent)
    with _inside(path.name):
        if "format_version" not in document:
            raise InputError("format_version is missing: begin the file with format_version = 1.")
        check_version(document["format_version"])
        check_keys("A sweep", document, _KEYS)
        episodes = checks.whole("episodes", document.get("episodes", 10_000), 2, MAX_EPISODES)
        seeds = [checks.whole("Each of seeds", each, 0) for each in _listed(document, "seeds", [0, 1, 2])]
        budget = {"timesteps": document["timesteps"]} if "timesteps" in document else {}
        algorithms = [_algorithm(entry, budget) for entry in _listed(document, "algorithms", ["ppo"])]
        _check_distinct("seed", seeds)
        _check_distinct("algorithm label", [algorithm.label for algorithm in algorithms])
        entries = document.get("scenarios")
        if not (env_id or scenario or (isinstance(entries, dict) and entries)):
            raise InputError("scenarios must name at least one: add a table such as [scenarios.fast], or give --env.")
    if env_id or scenario:
        env_id, keywords = resolve(env_id, scenario, settings)
        requests = {scenario.stem if scenario else env_id.rpartition("/")[2]: (env_id, keywords)}
    else:
        requests = {}
        for name, entry in document["scenarios"].items():
            with _inside(f"Scenario {quoted(name)}"):
                requests[_name("Its name", name)] = _request(entry, path.parent, settings)
    if len(requests) * len(algorithms) * len(seeds) > MAX_JOBS:
        raise InputError(f"{path.name} asks for more than {MAX_JOBS:,} runs, the limit: split it.")

    jobs = []
    for name, (env_id, keywords) in requests.items():
        with _inside(f"Scenario {quoted(name)}"):
            keywords.setdefault("split", "test")
            env = gymnasium.make(env_id, **keywords)
            problem = Problem.of(name, env_id, env)
            trained_on = env.get_wrapper_attr("scenario").for_split("train")
        jobs.append(Job(problem, None, episodes, seed))
        for algorithm in algorithms:
            jobs += [Job(problem, run, episodes, seed) for run in algorithm.runs(env_id, trained_on, seeds)]
    return jobs


def _request(entry: Any, folder: Path, settings: Sequence[str]) -> tuple[str, dict[str, Any]]:
    if isinstance(entry, str):
        return resolve(None, as_path("Its file", entry, folder), settings)
    return merge(None, overlay(tidy("It", entry, folder), tidy("--set", parse_settings(settings), None)))


def _algorithm(entry: Any, budget: Mapping[str, Any]) -> _Algorithm | _UsersAlgorithm:
    if isinstance(entry, str):
        entry = {"learner" if ":" in entry else "algo": entry}
    if isinstance(entry, dict) and "learner" in entry:
        return _users_algorithm({**budget, **entry})
    check_keys("Each of algorithms", entry, (*_ALGORITHM_KEYS, "learner"))
    algo, plain, settings = entry.get("algo", "ppo"), entry.get("plain", False), entry.get("settings", {})
    label = _label(entry.get("label", algo))
    if not isinstance(plain, bool):
        raise InputError(f"plain must be true or false, not {quoted(plain)}.")
    if not isinstance(settings, dict):
        raise InputError(f"settings must be a table such as {{ width = 64 }}, not {quoted(settings)}.")
    if "timesteps" in settings:
        raise InputError(f"{quoted(label)} has timesteps among its settings: move it up beside them.")
    own = {"timesteps": entry["timesteps"]} if "timesteps" in entry else budget
    return _Algorithm(label, algo, plain, {**settings, **own})


def _users_algorithm(entry: dict[str, Any]) -> _UsersAlgorithm:
    check_keys("An algorithm with a learner", entry, _LEARNER_KEYS)
    learner = Learner.of(entry["learner"])
    if "timesteps" not in entry:
        raise InputError(f"{learner.name} has no tuned budget: give it timesteps, such as timesteps = 200_000.")
    timesteps = checks.whole("timesteps", entry["timesteps"], 1, 10**12)
    return _UsersAlgorithm(_label(entry.get("label", learner.name)), learner, timesteps)


def _label(value: Any) -> str:
    label = _name("An algorithm's label", value)
    if label in _TAKEN_LABELS:
        raise InputError(f"The label {quoted(label)} stands for a baseline: choose another.")
    return label


def _listed(document: Mapping[str, Any], key: str, example: list[Any]) -> list[Any]:
    values = document.get(key)
    if not isinstance(values, list) or not values:
        raise InputError(f"{key} must be a list that is not empty, such as {key} = {example}.")
    return values


def _name(field: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{field} must be text that is not blank, not {quoted(value)}.")
    return value


def _check_distinct(what: str, values: Sequence[Any]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"The {what} {quoted(value)} appears twice: make each one different.")
        seen.add(value)


@contextlib.contextmanager
def _inside(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
