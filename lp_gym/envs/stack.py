"""The stack of wrappers between a user and the plain environment, and what each of them changes."""

import sys
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import gymnasium
from gymnasium import vector

from lp_gym.envs.aids import Aids
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.spaces import Spaces, describe, descriptions
from lp_gym.model.scenario import Scenario

PLAYING = ("observations", "actions", "episodes")  # What a policy can notice.
EVERYTHING = (*PLAYING, "rewards")
STEPPING = ("reset", "step", "step_async", "step_wait")

_GYM, _VECTOR, _SB3 = "gymnasium.wrappers", "gymnasium.wrappers.vector", "stable_baselines3.common.vec_env"
# What the `reset` and `step` of each class change. Those of any other class may change anything.
_CHANGES: dict[tuple[str, ...], dict[str, str]] = {
    (): {
        "gymnasium": "Env Wrapper",
        "gymnasium.vector": "VectorEnv VectorWrapper",
        _GYM: "Autoreset HumanRendering OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo "
        "RenderCollection TimeLimit",
        _VECTOR: "DictInfoToList HumanRendering RecordEpisodeStatistics RecordVideo",
        _SB3: "VecCheckNan VecEnv VecEnvWrapper VecMonitor VecNormalize VecVideoRecorder",
        "stable_baselines3.common.monitor": "Monitor",
        "minari": "DataCollector",
        "lp_gym.agents.vecenv": "SB3VecEnv",
        "lp_gym.evaluation": "RecordRegret VectorRecordRegret",
    },
    ("observations",): {
        "gymnasium": "ObservationWrapper",
        "gymnasium.vector": "VectorObservationWrapper",
        _GYM: "DelayObservation FrameStackObservation TimeAwareObservation",
        _VECTOR: "NormalizeObservation VectorizeTransformObservation",
        _SB3: "VecExtractDictObs VecFrameStack",
    },
    ("actions",): {
        "gymnasium": "ActionWrapper",
        "gymnasium.vector": "VectorActionWrapper",
        _GYM: "RepeatAction StickyAction",
        "lp_gym.envs": "DiscreteActions VectorDiscreteActions",
    },
    ("rewards",): {
        "gymnasium": "RewardWrapper",
        "gymnasium.vector": "VectorRewardWrapper",
        _GYM: "NormalizeReward",
        _VECTOR: "NormalizeReward",
    },
    ("observations", "actions"): {_GYM: "MaxAndSkipObservation"},
    ("observations", "actions", "rewards"): {"lp_gym.envs": "TrainingAids VectorTrainingAids"},
}


class WrapperInfo(NamedTuple):
    """One wrapper."""

    name: str
    changes: tuple[str, ...]  # Some of `EVERYTHING`.
    is_certain: bool = True  # False for a `step` or `reset` of the user's own, which may change anything or nothing.
    aids: Aids | None = None
    statistics: Any = None  # The `obs_rms` of a wrapper that normalises observations.


def library_classes(module: str, names: str) -> tuple[type, ...]:
    """Those of these classes that are loaded, for `isinstance`. One that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return tuple(found for name in names.split() if (found := getattr(loaded, name, None)) is not None)


def chain_of(env: Any) -> list[Any]:
    """`env` and what it wraps, down to the plain environment or to a vector of single ones."""
    if hasattr(env, "possible_agents") and hasattr(env.unwrapped, "central"):  # PettingZoo's wrappers count as one.
        return [*([] if env is env.unwrapped else [env]), *chain_of(env.unwrapped.central)]
    if isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        return [env, *chain_of(env.env)]
    if isinstance(env, library_classes(_SB3, "VecEnvWrapper")):
        return [env, *chain_of(env.venv)]  # type: ignore[attr-defined]
    if isinstance(env, library_classes("lp_gym.agents.vecenv", "SB3VecEnv")):
        return [env, *chain_of(env.vector_env)]  # type: ignore[attr-defined]
    return [env]


def apply_to_rows(rows: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """`function(env, *arguments)` for the outermost wrapper of each row, run in the process that holds the row.

    `rows` is Gymnasium's or SB3's vector. `function` is a module's own, and does not raise: that would end a worker.
    """
    if hasattr(rows, "envs"):
        return [function(env, *arguments) for env in rows.envs]
    call = rows.env_method if hasattr(rows, "env_method") else rows.call
    return list(call("apply_to_outermost", function, *arguments))


def has_rows(env: Any) -> bool:
    """Whether `apply_to_rows` can reach it. A model may have been trained on a vector of any make, or of any rows."""
    here: tuple[Any, ...] = (vector.SyncVectorEnv, *library_classes(_SB3, "DummyVecEnv"))
    in_workers: tuple[Any, ...] = (vector.AsyncVectorEnv, *library_classes(_SB3, "SubprocVecEnv"))
    if not isinstance(env, in_workers) or env.closed:
        return isinstance(env, here)
    return all((env.env_method if hasattr(env, "env_method") else env.call)("has_wrapper_attr", "apply_to_outermost"))


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation and action space of one row."""
    if isinstance(env, vector.VectorEnv) and hasattr(env, "single_observation_space"):
        return env.single_observation_space, env.single_action_space
    return getattr(env, "observation_space", None), getattr(env, "action_space", None)


def scenarios_of_rows(env: Any) -> list[tuple[Scenario, Spaces]]:
    """The distinct ones, with their spaces. Only a vector of single environments can have several."""
    last = chain_of(env)[-1]
    is_vector_of_singles = hasattr(last, "num_envs") and not isinstance(last, PlainEnv)
    return list(dict.fromkeys(descriptions(last))) if is_vector_of_singles else [describe(env)]


def changing_wrappers(env: Any, what: Collection[str] = EVERYTHING) -> list[str]:
    """The names of the wrappers, outermost first, that change or may change some of `what`."""
    return [each.name for each in wrappers_of(env) if set(each.changes) & set(what)]


def wrappers_of(env: Any) -> list[WrapperInfo]:
    """Every wrapper, outermost first, with those inside a vector environment's first row."""
    if isinstance(env, Scenario | str):
        return []
    *wrappers, last = chain = chain_of(env)
    found = [described(wrapper, inner) for wrapper, inner in zip(wrappers, chain[1:], strict=True)]
    if has_rows(last):
        return [*found, *apply_to_rows(last, wrappers_of)[0]]
    if isinstance(last, PlainEnv) and _cuts_episodes(getattr(last, "max_episode_steps", None), last.scenario):
        found.append(WrapperInfo("max_episode_steps", ("episodes",)))
    if not type(last).__module__.startswith("lp_gym."):
        found.append(WrapperInfo(type(last).__name__, EVERYTHING, is_certain=False))
    return found


def training_wrappers(policy: Any) -> list[WrapperInfo]:
    """The wrappers that an SB3 model was trained behind, as far as it still knows."""
    env = getattr(policy, "env", None) if hasattr(policy, "get_vec_normalize_env") else None
    return [] if env is None else wrappers_of(env)


def described(wrapper: Any, inner: Any) -> WrapperInfo:
    changes, changes_spaces = _changes(wrapper), spaces_of(wrapper) != spaces_of(inner)
    if type(wrapper) in library_classes(_GYM, "ClipAction"):  # The plain environment clips too.
        changes = ()
    if type(wrapper) in library_classes(_GYM, "FlattenObservation") and not changes_spaces:
        changes = ()
    is_aided = isinstance(wrapper, library_classes("lp_gym.envs", "TrainingAids VectorTrainingAids"))
    aids = wrapper.aids if is_aided else None
    is_certain = changes is not None or changes_spaces
    return WrapperInfo(
        type(wrapper).__name__, EVERYTHING if changes is None else changes, is_certain, aids, statistics_of(wrapper)
    )


def _changes(wrapper: Any) -> tuple[str, ...] | None:
    """What all the classes that step it change between them; None if one of those is unknown."""
    known = {
        kind: changes
        for changes, modules in _CHANGES.items()
        for module, names in modules.items()
        for kind in library_classes(module, names)
    }
    stepping = [kind for kind in type(wrapper).__mro__ if vars(kind).keys() & set(STEPPING)]
    if not all(kind in known for kind in stepping) or vars(wrapper).keys() & set(STEPPING):
        return None
    found = {change for kind in stepping for change in known[kind]}
    if isinstance(wrapper, library_classes(_SB3, "VecNormalize")):
        switches = {"observations": wrapper.norm_obs, "rewards": wrapper.norm_reward}  # type: ignore[attr-defined]
        found |= {change for change, is_on in switches.items() if is_on}
    if isinstance(wrapper, gymnasium.wrappers.TimeLimit):
        if wrapper.spec is None or not isinstance(wrapper.unwrapped, PlainEnv):  # Only the spec tells the limit.
            return None
        if _cuts_episodes(wrapper.spec.max_episode_steps, wrapper.unwrapped.scenario):
            found.add("episodes")
    return tuple(change for change in EVERYTHING if change in found)


def _cuts_episodes(limit: int | None, scenario: Scenario) -> bool:
    return limit is not None and limit < scenario.num_slots * scenario.source.max_periods


def statistics_of(wrapper: Any) -> Any:
    """The running statistics by which a wrapper normalises observations, if it does."""
    held = vars(wrapper).get("obs_rms") if vars(wrapper).get("norm_obs", True) else None
    part = next(iter(held.values()), None) if isinstance(held, dict) else held
    return held if all(hasattr(part, name) for name in ("count", "mean", "var")) else None
