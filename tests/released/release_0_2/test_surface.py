"""The public names, their arguments, and the flags."""

import dataclasses
import importlib
import inspect
import re

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import lp_gym
from lp_gym import baselines
from lp_gym.envs import AidedPolicy, TrainingAids
from lp_gym.evaluation import Result, evaluate

FAST, RADIO = "LivePrefetch/Fast-v0", "LivePrefetch/Radio-v0"
COMMANDS = ["train", "benchmark", "solve", "reproduce", "play", "sweep", "export", "inspect"]
THEIRS = ("gymnasium", "stable_baselines3", "builtins", "abc", "typing")


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    by_position = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    return by_position, [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def own_members(kind):
    owners = [base for base in kind.__mro__ if not base.__module__.startswith(THEIRS)]
    return sorted({name for base in owners for name in vars(base) if not name.startswith("_")})


@pytest.mark.parametrize("suffix", ["", ".envs", ".baselines", ".evaluation", ".agents", ".cli"])
def test_names_members_and_arguments_stay(suffix, released):
    module = importlib.import_module(f"lp_gym{suffix}")
    for name in released("names", module.__all__):
        assert name in module.__all__
        if callable(found := getattr(module, name)) and name != "InputError":
            by_position, by_keyword = arguments(found)
            before, keywords_before = released(name, (by_position, by_keyword))
            assert by_position[: len(before)] == before, name
            assert set(keywords_before) <= {*by_position, *by_keyword}, name
        if inspect.isclass(found):
            assert set(released(f"members of {name}", own_members(found))) <= set(dir(found)), name


@pytest.mark.parametrize("name", COMMANDS)
def test_no_flag_is_gone(name, command, released):
    flags = sorted(set(re.findall(r"--[a-z][a-z0-9-]+", command(f"{name} --help").partition("Options")[2])))
    assert set(released("flags", flags)) <= set(flags)


def test_ids_baselines_and_the_fields_of_a_result_stay(released):
    ids = sorted(name for name in gymnasium.registry if name.startswith("LivePrefetch/"))
    for name in released("ids", ids):
        policies = baselines.policy_names(gymnasium.make(name))
        assert set(released(name, policies)) <= set(policies)
    fields = [field.name for field in dataclasses.fields(Result)]
    assert set(released("fields", fields)) <= set(fields)


class Cubic(lp_gym.EnergyLaw):
    def __init__(self, scale=1.0):
        self.scale = scale

    def energy(self, bits, gain):
        return self.scale * bits**3 / gain


def test_a_users_energy_law(walk, unchanged):
    lp_gym.register_radio("released-cubic", Cubic)
    tasks = {"sizes": [12.0, 5.0, 3.0], "probabilities": [0.6, 0.3, 0.1]}
    env = gymnasium.make("LivePrefetch/Slow-v0", radio={"kind": "released-cubic", "scale": 2.0}, **tasks)
    unchanged("walk", walk(env, 0, 6))
    unchanged("optimum", baselines.optimal_energy(env.unwrapped.scenario), rtol=2e-3)


def test_the_radios_optimum_and_bound(walk, unchanged):
    env = gymnasium.make(RADIO)
    observations = np.array(walk(env, 0, 4)["observation"])
    unchanged("value", baselines.Optimum(env).value(observations), rtol=2e-3, atol=0)
    tasks = {"sizes": [9e4, 5e4, 2e4], "probabilities": [0.6, 0.3, 0.1]}
    scenario = lp_gym.Scenario(radio={}, channel={"kind": "markov", "correlation": 0.9, "num_states": 4}, **tasks)
    unchanged("bound", baselines.lower_bound_energy(scenario), rtol=2e-3, atol=0)


def test_evaluate_plays_as_its_keywords_say(unchanged):
    def a_fifth(observation):
        return np.full((*np.shape(observation)[:-1], 4), -0.6)

    env = gymnasium.make(FAST)
    alone = evaluate(env, a_fifth, episodes=300, deterministic=True)["a_fifth"]
    unchanged("regret", alone.regret, rtol=0.3)
    assert sum(alone.regret_by_cause.values()) == pytest.approx(alone.regret)
    assert evaluate(env, a_fifth, episodes=300, batched=True)["a_fifth"].regret == pytest.approx(alone.regret)
    aided = TrainingAids(gymnasium.make(FAST))
    assert evaluate(aided, a_fifth, episodes=300, wrappers=False)["a_fifth"].regret == pytest.approx(alone.regret)
    through = evaluate(aided, a_fifth, episodes=300, wrappers=True)["a_fifth"]
    assert through.wrappers == ["TrainingAids"]
    assert through.regret == pytest.approx(evaluate(env, {"p": AidedPolicy(a_fifth, env)}, episodes=300)["p"].regret)


def test_a_model_is_scored_behind_its_frozen_statistics():
    envs = VecNormalize(DummyVecEnv([lambda: gymnasium.make(FAST)] * 2))
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=128, n_epochs=1, seed=0, device="cpu").learn(512)
    before = envs.obs_rms.mean.copy()
    assert evaluate(envs, {"mine": model}, episodes=20)["mine"].wrappers == ["VecNormalize"]
    assert envs.training and (envs.obs_rms.mean == before).all()
