"""Families, callbacks, devices and logs."""

import json
import random

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback
from support import FAST, SLOW

from lp_gym import InputError, Scenario, agents
from lp_gym.agents.settings import tuned_settings
from lp_gym.agents.training.learner import Learner
from lp_gym.envs import TrainingAids
from lp_gym.envs.discrete import DiscreteActions
from lp_gym.envs.spaces import describe
from lp_gym.evaluation import evaluate

QUICK = {"rollout": 256, "batch_size": 128, "timesteps": 1024}


def test_a_family_from_a_scenario_file_is_recorded_and_served(cli, tmp_path):
    (path := tmp_path / "family.toml").write_text(
        '[family]\nnum_slots = [2, 6]\nprefetch_slots = [0, 6]\nchannel = { kind = "gamma", shape = [2, 4] }\n'
    )
    words = [
        "--tune",
        "rollout=512",
        "--tune",
        "batch_size=256",
        "--tune",
        "lanes=4",
        "--timesteps",
        1000,
        "--episodes",
        2,
    ]
    assert cli("train", "--scenario", path, "--out", tmp_path / "run", *words)[0] == 0
    assert json.loads((tmp_path / "run/run.json").read_text())["family"]["num_slots"] == [2, 6]
    agent = agents.load_agent(tmp_path / "run")
    inside = Scenario(num_slots=3, prefetch_slots=1, channel={"kind": "gamma", "shape": 3.3, "mean": 9})
    assert agent.covers(inside) and evaluate(inside, agent, episodes=30).notes == []
    with pytest.warns(UserWarning, match="num_slots is 7, not 2 to 6"):
        agents.load_agent(tmp_path / "run", gymnasium.make(FAST, num_slots=7))


def test_a_callback_sees_one_run_and_can_stop_it(tmp_path):
    class Stopper(BaseCallback):
        starts = 0

        def _on_training_start(self):
            self.starts += 1

        def _on_step(self):
            return self.num_timesteps < 600

    agent = agents.train(SLOW, tmp_path, settings=QUICK, callback=(stopper := Stopper()), device="cpu")
    assert (stopper.starts, agent.finished, agents.resume(tmp_path).finished) == (1, False, True)


def test_a_device_that_is_not_there_is_refused_before_the_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="cuda:99"):
        agents.train(SLOW, tmp_path / "run", device="cuda:99")
    assert not (tmp_path / "run").exists()


def test_wrappers_are_not_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="leaves out the wrappers FrameStackObservation"):
        agents.train(gymnasium.wrappers.FrameStackObservation(gymnasium.make(SLOW), 2), tmp_path, settings=QUICK)


def test_tensorboard_has_sb3s_figures(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    agents.train(SLOW, tmp_path, settings=QUICK, tensorboard=True)
    found = set(events.EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"])
    assert found >= {"validation/energy", *(f"train/{name}" for name in ("value_loss", "entropy_loss", "approx_kl"))}


def test_actions_driven_past_the_bounds_come_back():
    """Out there every noisy action is clipped to the same value, so no reward could bring them back."""
    settings = tuned_settings(SLOW, Scenario(), "ppo", False, QUICK | {"timesteps": 10**5})
    learner = Learner(*describe(Scenario()), settings, 0)
    learner.model.policy.mlp_extractor.act[-1].bias.data.fill_(5.0)
    learner.model.learn(100 * learner.round_steps)
    observations = torch.from_numpy(learner.model.env.reset())
    assert learner.model.policy.mlp_extractor.forward_actor(observations).mean() < 0.5


def test_train_and_resume_leave_the_callers_generators_as_they_were(tmp_path):
    def draws(between):
        random.seed(7), np.random.seed(7), torch.manual_seed(7)  # noqa: NPY002
        between()
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    untouched = draws(lambda: None)
    assert draws(lambda: agents.train(SLOW, tmp_path, settings=QUICK | {"timesteps": 256})) == untouched
    assert draws(lambda: agents.resume(tmp_path, timesteps=512)) == untouched


def test_a_dqn_sends_on_the_plain_env_what_its_export_sends_behind_the_wrappers(tmp_path):
    settings = {"timesteps": 768, "buffer_size": 1000, "batch_size": 32, "levels": 9}
    agent = agents.train(FAST, tmp_path / "run", algo="dqn", settings=settings)
    agent.save_sb3(tmp_path / "agent.zip")
    model = DQN.load(tmp_path / "agent.zip")
    plain, wrapped = gymnasium.make(FAST), DiscreteActions(TrainingAids(gymnasium.make(FAST)), levels=9)
    seen, shown = plain.reset(seed=2)[0], wrapped.reset(seed=2)[0]
    for _ in range(5):
        seen, *_, ours = plain.step(agent.predict(seen)[0])
        shown, *_, theirs = wrapped.step(model.predict(shown, deterministic=True)[0])
        np.testing.assert_allclose(ours["bits"], theirs["bits"], atol=1e-4)


@pytest.mark.parametrize("update", ["paired", "standard"])
def test_a_model_that_a_callback_saves_opens_as_sb3s_ppo(update, tmp_path):
    settings = QUICK | {"timesteps": 512, "update": update}
    agents.train(SLOW, tmp_path / "run", settings=settings, callback=CheckpointCallback(8, str(tmp_path)))
    model = PPO.load(next(tmp_path.glob("*.zip")))
    assert type(model.rollout_buffer) is RolloutBuffer and model.num_timesteps == 512
