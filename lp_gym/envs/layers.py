"""What lies between a user and the plain environment: the wrappers of a single, vector or SB3 environment."""

from collections.abc import Collection
from typing import Any, NamedTuple

import gymnasium
from gymnasium import vector

from lp_gym.envs.aids import Aids
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.envs.workers import ask_workers, has_workers
from lp_gym.model.scenario import Scenario

PLAYING = ("observations", "actions", "episodes")  # What a policy can notice.
EVERYTHING = (*PLAYING, "rewards")
CORES = (LivePrefetchEnv, LivePrefetchVectorEnv)
RECORDERS = ("RecordVideo", "HumanRendering", "RenderCollection", "VecVideoRecorder")

# Classes of Gymnasium, SB3 and lp-gym, by name: SB3 loads torch, and not every release has them all.
_LIBRARIES = ("gymnasium", "stable_baselines3", "lp_gym")
_WATCHERS = (
    *RECORDERS,
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset", "DictInfoToList"),
    *("Monitor", "VecMonitor", "VecCheckNan", "SB3VecEnv"),
    "ClipAction",  # The plain environment clips too.
)
_KINDS = {
    **dict.fromkeys(_WATCHERS, ()),
    **dict.fromkeys(("ObservationWrapper", "VectorObservationWrapper"), ("observations",)),
    **dict.fromkeys(("FrameStackObservation", "VecFrameStack", "VecExtractDictObs"), ("observations",)),
    **dict.fromkeys(("ActionWrapper", "VectorActionWrapper", "RepeatAction"), ("actions",)),
    **dict.fromkeys(("RewardWrapper", "VectorRewardWrapper", "NormalizeReward"), ("rewards",)),
    **dict.fromkeys(("MaxAndSkipObservation", "ArrayConversion"), ("observations", "actions")),
    **dict.fromkeys(("TrainingAids", "VectorTrainingAids"), ("observations", "actions", "rewards")),
}
_STEPPING = ("step", "reset", "step_async", "step_wait")


class Layer(NamedTuple):
    """One wrapper."""

    name: str
    changes: tuple[str, ...]  # Some of `EVERYTHING`.
    is_certain: bool  # False for a `step` or `reset` of the user's own, which may change anything or nothing.
    aids: Aids | None
    is_untrained: bool  # It normalises observations, and has seen none.


def changing_wrappers(env: Any, what: Collection[str] = EVERYTHING) -> list[str]:
    """The names of the wrappers, outermost first, that change or may change some of `what`."""
    return [layer.name for layer in layers_of(env) if set(layer.changes) & set(what)]


def layers_of(env: Any) -> list[Layer]:
    """Every wrapper, outermost first, with those inside a vector environment's first row."""
    if isinstance(env, Scenario | str):
        return []
    *wrappers, last = chain_of(env)
    found = [_described(wrapper) for wrapper in wrappers]
    if has_workers(last):
        return [*found, *ask_workers(last, layers_of)[0]]
    if "envs" in vars(last):
        return found + layers_of(last.envs[0])
    if (
        limit := vars(last).get("max_episode_steps")
    ) and limit < last.scenario.num_slots * last.scenario.source.max_periods:
        found.append(Layer("max_episode_steps", ("episodes",), True, None, False))
    return found if type(last) in CORES else [*found, _described(last)]


def training_layers(policy: Any) -> list[Layer]:
    """The wrappers that an SB3 model was trained behind, as far as it still knows."""
    env = getattr(policy, "env", None) if hasattr(policy, "get_vec_normalize_env") else None
    if env is None:
        return []
    *wrappers, last = chain_of(env)
    return [_described(wrapper) for wrapper in wrappers] if has_workers(last) and last.closed else layers_of(env)


def chain_of(env: Any) -> list[Any]:
    """`env` and what it wraps, down to the plain environment or to a vector of single ones."""
    link = link_of(env)
    return [env] if link is None else [env, *chain_of(getattr(env, link))]


def link_of(env: Any) -> str | None:
    """The attribute that holds what a wrapper wraps."""
    if isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        return "env"
    return next((name for name in ("venv", "vector_env") if name in vars(env)), None)


def _described(wrapper: Any) -> Layer:
    own, changes = vars(wrapper), _known_changes(wrapper)
    aids, statistics = own.get("aids"), own.get("obs_rms")
    return Layer(
        type(wrapper).__name__,
        EVERYTHING if changes is None else changes,
        changes is not None or _changes_spaces(wrapper),
        aids if isinstance(aids, Aids) else None,
        getattr(statistics, "count", 1) < 1 and own.get("norm_obs", True),
    )


def _known_changes(wrapper: Any) -> tuple[str, ...] | None:
    """What the nearest library class says of itself; None if a class of the user's steps in first."""
    if link_of(wrapper) is None and not isinstance(wrapper, CORES):
        return None
    for kind in type(wrapper).__mro__:
        name = kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None
        if name == "VecNormalize":
            return ("observations",) * bool(wrapper.norm_obs) + ("rewards",) * bool(wrapper.norm_reward)
        if name == "TimeLimit":
            scenario = wrapper.unwrapped.scenario
            return ("episodes",) * bool(wrapper._max_episode_steps < scenario.num_slots * scenario.source.max_periods)
        if name == "FlattenObservation" and not _changes_spaces(wrapper):
            return ()
        if name in _KINDS:
            return _KINDS[name]
        if name in ("Wrapper", "VectorWrapper") or kind in CORES:
            return None if type(wrapper).__module__.startswith(_LIBRARIES) and _steps(type(wrapper)) else ()
        if name is None and _steps(kind):
            return None
    return None


def _steps(kind: type) -> bool:
    return any(method in vars(kind) for method in _STEPPING)


def _changes_spaces(wrapper: Any) -> bool:
    link = link_of(wrapper)
    inner = wrapper if link is None else getattr(wrapper, link)
    return spaces_of(wrapper) != spaces_of(inner)


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation and action space of one row."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return getattr(env, "observation_space", None), getattr(env, "action_space", None)
