"""RegretCallback, on SB3's own training."""

import csv

import gymnasium
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from support import FAST, SLOW, TRACE

from lp_gym import InputError
from lp_gym.agents import RegretCallback, SB3VecEnv, train
from lp_gym.envs import TrainingAids, VectorDiscreteActions
from lp_gym.evaluation import evaluate

SMALL = {"seed": 0, "device": "cpu"}
OFF_POLICY = SMALL | {"learning_starts": 10, "batch_size": 8, "buffer_size": 200}


def ppo():
    env = VecNormalize(make_vec_env(FAST, 3, seed=0, wrapper_class=TrainingAids))
    return PPO("MlpPolicy", env, n_steps=8, batch_size=24, n_epochs=1, **SMALL)


def sac():
    return SAC("MlpPolicy", VecNormalize(VecFrameStack(make_vec_env(SLOW, 3, seed=0), 2)), **OFF_POLICY)


def dqn():
    envs = VectorDiscreteActions(gymnasium.make_vec(FAST, 3, autoreset_mode="SAME_STEP"))
    return DQN("MlpPolicy", SB3VecEnv(envs), **OFF_POLICY)


@pytest.mark.parametrize("build", [ppo, sac, dqn])
def test_it_finds_what_evaluate_does_and_training_goes_as_without_it(build):
    callback = RegretCallback(every=20, episodes=12)  # In the middle of episodes and of rollouts.
    watched, alone = build().learn(48, callback), build().learn(48)
    assert list(callback.results) == [21, 42, 48]
    assert all(map(torch.equal, watched.policy.parameters(), alone.policy.parameters()))
    final = evaluate(alone.get_env(), alone, episodes=12, seed=777, wrappers=True).results[0]
    assert callback.results[48].regret == pytest.approx(final.regret)


def test_its_figure_is_in_the_log_and_in_tensorboard(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    model, callback = ppo(), RegretCallback(every=30, episodes=12)
    model.set_logger(configure(str(tmp_path), ["csv", "tensorboard"]))
    model.learn(48, callback)
    expected = {steps: pytest.approx(result.regret) for steps, result in callback.results.items()}
    scalars = events.EventAccumulator(str(tmp_path)).Reload().Scalars("eval/regret")
    assert {each.step: each.value for each in scalars} == expected
    with (tmp_path / "progress.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["eval/regret"]]
    assert {int(row["time/total_timesteps"]): float(row["eval/regret"]) for row in rows} == expected
    assert sum(float(rows[0][f"eval/regret_{cause}"]) for cause in ("timing", "choice", "demand")) == expected[30]


def test_under_train_it_takes_an_environment(tmp_path):
    tiny = {"timesteps": 64, "settings": {"rollout": 64, "batch_size": 64, "width": 4}}
    with pytest.raises(InputError, match="env=TrainingAids"):
        train(SLOW, tmp_path / "refused", callback=RegretCallback(), **tiny)
    callback = RegretCallback(episodes=12, env=TrainingAids(gymnasium.make(SLOW)))
    agent = train(SLOW, tmp_path / "run", callback=callback, **tiny)
    expected = evaluate(SLOW, agent, episodes=12, seed=777).results[0].regret
    assert callback.results[64].regret == pytest.approx(expected, rel=1e-3)


def test_on_a_trace_it_logs_the_excess_on_the_validation_split(tmp_path):
    model = PPO("MlpPolicy", gymnasium.make(TRACE), n_steps=8, batch_size=8, n_epochs=1, **SMALL)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(8, RegretCallback(episodes=12))
    with (tmp_path / "progress.csv").open() as file:
        logged = float(list(csv.DictReader(file))[-1]["eval/excess"])
    assert logged == pytest.approx(evaluate(TRACE, model, episodes=12, seed=777, split="validation").results[0].excess)
