"""Our two PPOs as learners for sweeps and the challenge. They step only the environments that `make_env` gives.

Each builds two vector environments and resets them with one seed, which pairs their episodes. It returns its last
policy, since choosing among checkpoints would take steps too.
"""

from collections.abc import Callable
from typing import Any

from lp_gym.agents.settings import tuned_settings
from lp_gym.agents.training.learner import build_model, on_vector_envs
from lp_gym.agents.training.trainer import isolated, stage_seed
from lp_gym.envs.aids import preprocessor_for
from lp_gym.envs.spaces import describe
from lp_gym.envs.wrappers import AidedPolicy

_LEAST_ROUNDS = 160  # A small budget gets shorter rollouts, so that it still has this many.


def aided_ppo(make_env: Callable[..., Any], timesteps: int, seed: int) -> AidedPolicy:
    """PPO with paired episodes, behind the aids that know the model."""
    return _learn(make_env, timesteps, seed, model_free=False)


def model_free_ppo(make_env: Callable[..., Any], timesteps: int, seed: int) -> AidedPolicy:
    """PPO with paired episodes, behind the model-free aids."""
    return _learn(make_env, timesteps, seed, model_free=True)


def _learn(make_env: Callable[..., Any], timesteps: int, seed: int, model_free: bool) -> AidedPolicy:
    plain = make_env()
    scenario, spaces = describe(plain)
    # The environments also count each period's forced slot, which is no step to the learner.
    budget = max(timesteps * (spaces.num_slots - 1) // spaces.num_slots, 1)
    changes = {"timesteps": budget, "model_free": model_free}
    settings = tuned_settings("", scenario, "ppo", False, changes)
    rollout = min(settings.values["rollout"], max(budget // _LEAST_ROUNDS, 64))
    settings.values.update(rollout=rollout, batch_size=rollout // 2)
    env = on_vector_envs(make_env, scenario, preprocessor_for(scenario, spaces, settings.aids), settings)
    with isolated():
        model = build_model(env, settings, stage_seed(seed, 0))
        rounds = budget // model.schedule.round_steps
        for _ in range(rounds - 1 if model_free else rounds):  # A model-free learner spends one on measuring units.
            model.learn(model.schedule.round_steps, reset_num_timesteps=False, log_interval=None)
    return AidedPolicy(model.policy, plain, **settings.aids.to_dict())
