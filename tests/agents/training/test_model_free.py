"""Training without the model, and the learners that step only the environments that they are given."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import FAST

from lp_gym import InputError, Scenario, agents
from lp_gym.agents.learners import aided_ppo, model_free_ppo
from lp_gym.envs import AidedPolicy
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.evaluation import evaluate
from lp_gym.model.channels.fading import FadingChannel
from lp_gym.model.energy.monomial import Monomial

QUICK = {"rollout": 256, "batch_size": 128, "timesteps": 1024}


@pytest.fixture(autouse=True)
def _without_pictures(monkeypatch):
    monkeypatch.setattr("lp_gym.agents.training.trainer.plot_curve", lambda *_: None)


def test_a_short_run_learns_in_any_units_without_asking_either_law(tmp_path, monkeypatch):
    """The environment prices its slots with `energy`. Only a model would ask for `last_cost` or for the gains' law."""
    env = gymnasium.make(FAST, total_bits=1e7, channel={"kind": "gamma", "shape": 2, "mean": 1e-9})
    with monkeypatch.context() as patch:
        patch.setattr(Monomial, "last_cost", lambda *_: pytest.fail("Training asked the energy law."))
        patch.setattr(FadingChannel, "law", property(lambda _: pytest.fail("Training asked the channel's law.")))
        settings = {"rollout": 2048, "batch_size": 1024}
        agent = agents.train(env, tmp_path, model_free=True, timesteps=250_000, settings=settings)
    assert evaluate(env, agent, episodes=200).results[0].regret < 0.12  # A plan that ignores the gain has 24%.


def test_what_is_learned_depends_on_what_was_played_and_not_on_the_scenario():
    """One environment plays Fast-v0 but describes itself with other laws and another moment of the reveal."""

    class Misdescribed(gymnasium.vector.VectorWrapper):
        scenario = Scenario(monomial_order=4, prefetch_slots=2, channel={"kind": "gamma", "shape": 9, "mean": 50})
        spaces = LivePrefetchVectorEnv().spaces
        unwrapped = property(lambda self: self)

    def weights(learner, wrapper):
        policy = learner(lambda **keywords: wrapper(gymnasium.make_vec(FAST, **keywords)), 2000, 0).policy
        return torch.cat([each.flatten() for each in policy.parameters()])

    assert torch.equal(weights(model_free_ppo, Misdescribed), weights(model_free_ppo, lambda env: env))
    assert not torch.equal(weights(aided_ppo, Misdescribed), weights(aided_ppo, lambda env: env))


@pytest.mark.parametrize("learner", [aided_ppo, model_free_ppo])
def test_a_learner_uses_its_budget_and_no_more(learner):
    steps = []

    class Counted(gymnasium.vector.VectorWrapper):
        def step(self, actions):
            steps.append(len(actions))
            return self.env.step(actions)

    policy = learner(lambda **keywords: Counted(gymnasium.make_vec(FAST, num_candidates=6, **keywords)), 5000, 0)
    assert 4700 < sum(steps) <= 5000
    env = gymnasium.make(FAST, num_candidates=6)
    assert policy.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_model_free_run_is_stored_exported_and_fitted(cli, tmp_path):
    words = ["--tune", "rollout=256", "--timesteps", 512, "--episodes", 2, "--out", tmp_path / "run"]
    assert cli("train", "--model-free", *words)[0] == 0
    agent, env = agents.load_agent(tmp_path / "run"), gymnasium.make_vec(FAST, 8)
    observations = env.reset(seed=0)[0]
    agent.save_sb3(tmp_path / "agent.zip")
    exported = AidedPolicy(PPO.load(tmp_path / "agent.zip"), env, model_free=True)
    np.testing.assert_allclose(exported.predict(observations)[0], agent.predict(observations)[0], atol=1e-5)
    wider = gymnasium.make(FAST, num_candidates=7)
    assert agent.fitted_to(wider).predict(wider.reset(seed=0)[0])[0] in wider.action_space
    with pytest.raises(InputError, match="trained with num_slots = 5"):
        agent.fitted_to(Scenario(num_slots=6))


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Program-v0", {"settings": QUICK}),
        ("Trace-v0", {"settings": QUICK | {"update": "standard"}}),
        ("Radio-v0", {"settings": QUICK | {"copies": 1, "network": "mlp"}}),
        ("Slow-v0", {"algo": "sac", "settings": {"timesteps": 640, "buffer_size": 1000, "batch_size": 32}}),
    ],
)
def test_other_ids_and_algorithms_train_without_the_model(env_id, keywords, tmp_path):
    env = gymnasium.make(f"LivePrefetch/{env_id}", gain_history=2, action_units="bits")
    agent = agents.train(env, tmp_path, model_free=True, **keywords)
    assert agent.aids.model_free and agent.predict(env.reset(seed=0)[0])[0] in env.action_space
