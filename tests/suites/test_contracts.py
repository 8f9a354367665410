"""What each suite expects of the plain environments, checked against the suite itself."""

import json
import warnings

import gymnasium
import numpy as np
import pytest
from support import FAST, IDS, RADIO, TRACE

from lp_gym.envs import VectorTrainingAids, parallel_env

CASES = [*((env_id, 0) for env_id in IDS), (RADIO, 3), (TRACE, 8)]
CLOCK = 4  # Where an observation holds slots elapsed ÷ N.


@pytest.mark.parametrize(("env_id", "history"), CASES)
def test_torchrl_reads_the_single_environment_and_its_info(env_id, history, require):
    require("torchrl")
    from torchrl.envs import GymEnv, check_env_specs

    env = GymEnv(f"lp_gym:{env_id}", gain_history=history).auto_register_info_dict()
    check_env_specs(env)
    steps = env.rollout(5)["next"]
    np.testing.assert_allclose(steps["energy"].flatten(), -steps["reward"].flatten(), rtol=1e-6)


@pytest.mark.parametrize("mode", ["SAME_STEP", "DISABLED"])
@pytest.mark.parametrize("aided", [False, True])
def test_torchrl_sees_whole_episodes_of_the_native_environment(mode, aided, require):
    require("torchrl")
    from torchrl.envs import GymWrapper, check_env_specs

    native = gymnasium.make_vec(FAST, 3, autoreset_mode=mode)
    env = GymWrapper(VectorTrainingAids(native, features=False) if aided else native)
    check_env_specs(env)
    steps = env.rollout(10, break_when_any_done=False)
    np.testing.assert_allclose(5 * steps["observation"][..., CLOCK], [[0, 1, 2, 3, 4] * 2] * 3)
    np.testing.assert_allclose(5 * steps["next", "observation"][..., CLOCK], [[1, 2, 3, 4, 5] * 2] * 3)


def test_rllib_sees_whole_episodes_of_the_native_environment(require, python, monkeypatch):
    require("ray", "tree", "lz4")
    monkeypatch.setenv("RAY_ENABLE_AUTO_CONNECT", "0")  # A runner alone needs no Ray, so none may start.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    code = """
import json
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
config = PPOConfig().environment("lp_gym:LivePrefetch/Fast-v0", env_config={"num_slots": 6})
config.env_runners(num_envs_per_env_runner=3, gym_env_vectorize_mode="vector_entry_point")
runner = SingleAgentEnvRunner(config=config)
assert type(runner.env.unwrapped).__name__ == "LivePrefetchVectorEnv"
episodes = runner.sample(num_episodes=9)
print(json.dumps([[round(6 * row[4]) for row in each.get_observations()] for each in episodes]))
"""
    assert json.loads(python("-c", code).splitlines()[-1]) == [list(range(7))] * 9


def test_skrl_steps_and_renders_the_native_environment(require):
    require("skrl")
    import torch
    from skrl.envs.wrappers.torch import wrap_env

    env = wrap_env(gymnasium.make_vec(FAST, 2, autoreset_mode="SAME_STEP", render_mode="ansi"))
    env.reset()
    clocks = [round(5 * env.step(torch.zeros(2, 4))[0][0, CLOCK].item()) for _ in range(7)]
    assert clocks == [1, 2, 3, 4, 0, 1, 2]
    assert [frame[:6] for frame in env.render()] == ["slot 3"] * 2


@pytest.mark.parametrize(("env_id", "history"), CASES)
def test_tianshou_collects_from_its_own_factory(env_id, history, require):
    require("tianshou")
    from tianshou.algorithm.algorithm_base import RandomActionPolicy
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.highlevel.env import EnvFactoryRegistered, EnvMode, VectorEnvType

    factory = EnvFactoryRegistered(task=env_id, venv_type=VectorEnvType.DUMMY, gain_history=history)
    envs, buffer = factory.create_venv(2, EnvMode.TRAINING), VectorReplayBuffer(400, 2)
    collector = Collector(RandomActionPolicy(envs.action_space[0]), envs, buffer, raise_on_nan_in_buffer=True)
    collector.collect(n_episode=4, random=True, reset_before_collect=True)
    steps = buffer.sample(0)[0]
    assert steps.terminated.sum() == 4
    np.testing.assert_equal(steps.info.energy, -steps.rew)


@pytest.mark.parametrize(("env_id", "history"), CASES)
def test_minaris_own_collector_has_no_warning(env_id, history, require, tmp_path, monkeypatch):
    require("minari", "jax")
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gymnasium.make(env_id, gain_history=history), record_infos=True)
    with warnings.catch_warnings(action="error", category=UserWarning):
        for _ in range(3):
            env.reset()
            while not env.step(env.action_space.sample())[2]:
                pass
    with warnings.catch_warnings(action="ignore"):  # It asks for an author, an address and a link.
        dataset = env.create_dataset("random-v0")
    env.close()
    assert [episode.infos["energy"][1:].tolist() for episode in dataset] == [
        (-episode.rewards).tolist() for episode in dataset
    ]
    assert len(dataset) == 3


def test_supersuits_copies_differ_if_never_reset_or_once_seeded(require):
    require("supersuit")
    import supersuit

    def copies(phones):
        cell = supersuit.pettingzoo_env_to_vec_env_v1(phones)
        return supersuit.concat_vec_envs_v1(cell, 3, base_class="stable_baselines3")

    def first_observations(rows):
        return np.unique(rows.reset().reshape(3, -1), axis=0)

    phones = parallel_env()
    assert len(first_observations(copies(phones))) == 3
    phones.reset()
    seen = []
    for rows in (copies(phones), copies(phones)):
        rows.venv.reset(seed=0)
        seen.append(first_observations(rows))
    assert len(seen[0]) == 3
    np.testing.assert_equal(*seen)
