import json
import re

import gymnasium
import numpy as np
import pytest
from support import CELL, FAST, ROOT

from lp_gym import InputError
from lp_gym.agents import load_agent, resume, train
from lp_gym.baselines.cell import solver
from lp_gym.baselines.optimum.monomial.solver import MonomialSolver
from lp_gym.cli import main
from lp_gym.evaluation import evaluate

EDGE = "LivePrefetch/Edge-v0"
SHORT = {"timesteps": 1024, "settings": {"rollout": 256, "batch_size": 128, "width": 4}}


def mid_episode():
    """(B, K, O) Observations after one slot."""
    envs = gymnasium.make_vec(CELL, 32)
    envs.reset(seed=0)
    return envs.step(np.random.default_rng(0).uniform(-1.2, -0.5, (32, 16)))[0].reshape(32, 4, 10)


def actions_of(agent, observations):
    return agent.predict(observations.reshape(32, 40))[0].reshape(32, 4, 4)


@pytest.mark.parametrize("name", ["ppo", "ppo-local"])
def test_a_shipped_agent_has_its_published_excess(name):
    page = (ROOT / "docs/results/cell.md").read_text(encoding="utf-8")
    published = float(re.search(rf"\n\| `{name}` \| ([\d.]+)%", page)[1]) / 100
    result = evaluate(CELL, name, episodes=500, seed=1)[name]
    assert result.away is None
    assert result.excess == pytest.approx(published, abs=np.ptp(result.excess_ci))


@pytest.mark.parametrize("name", ["ppo", "ppo-local"])
def test_it_is_symmetric_in_phones_and_candidates(name):
    agent, observations = load_agent(name, gymnasium.make(CELL)), mid_episode()
    phones, candidates = [2, 0, 3, 1], np.array([1, 3, 0, 2])
    shuffled = observations[:, phones][..., [*candidates, 4, 5, *(6 + candidates)]]
    actions = actions_of(agent, observations)
    assert np.ptp(actions) > 1
    np.testing.assert_allclose(actions_of(agent, shuffled), actions[:, phones][..., candidates], atol=1e-3)


def test_only_the_central_agent_sees_the_other_phones():
    env, observations = gymnasium.make(CELL), mid_episode()
    mixed = np.concatenate([observations[:, :1], observations[::-1, 1:]], axis=1)
    local, central = load_agent("ppo-local", env), load_agent("ppo", env)
    own = actions_of(local, observations)[:, 0]
    np.testing.assert_allclose(actions_of(local, mixed)[:, 0], own, atol=1e-5)
    np.testing.assert_allclose(local.predict(observations[:, 0])[0], own, atol=1e-5)
    assert np.abs(actions_of(central, mixed) - actions_of(central, observations))[:, 0].max() > 0.5


def test_a_local_agent_plays_each_unequal_phone_by_its_traits_alone():
    envs = gymnasium.make_vec(EDGE, 32)
    agent, observations = load_agent("ppo-local", envs), envs.reset(seed=0)[0].reshape(32, 4, -1)
    observations[..., :10] = observations[:, :1, :10]  # The phones now differ in their traits alone.
    together = agent.predict(observations.reshape(32, -1))[0].reshape(32, 4, 4)
    for phone in range(4):
        np.testing.assert_allclose(agent.predict(observations[:, phone])[0], together[:, phone], atol=1e-4)
    assert agent.label == "edge-local" and np.abs(together[:, 0] - together[:, 3]).max() > 0.1


@pytest.mark.parametrize(("name", "most_joules"), [("ppo", 3.2e-3), ("ppo-local", 3.3e-3)])
def test_the_agents_of_edge_meet_their_targets(name, most_joules):
    envs = gymnasium.make_vec(EDGE, 8000)
    agent, observations, costs = load_agent(name, envs), envs.reset(seed=1)[0], 0.0
    for _ in range(5):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        costs -= rewards
    assert agent.covers(envs.unwrapped.scenario) and 2.9e-3 < costs.mean() < most_joules


def test_agents_away_from_home():
    with pytest.warns(UserWarning, match="num_phones is 5, not 4"):
        result = evaluate(gymnasium.make(CELL, num_phones=5, action_units="bits"), "ppo", episodes=50)["ppo"]
    assert result.excess < 0.05
    with pytest.warns(UserWarning, match="num_phones"):
        alone = evaluate(CELL, {"fast": load_agent("ppo"), "optimal": "optimal"}, episodes=50)
    assert alone["fast"].excess == pytest.approx(alone["optimal"].excess, abs=0.02)
    with pytest.raises(InputError, match="trained on a cell"):
        evaluate(FAST, "ppo-local")


def test_a_broken_run_resumes_to_the_same_agent_without_a_solver(tmp_path, monkeypatch):
    monkeypatch.delattr(solver.Plan, "improve")
    monkeypatch.setattr(MonomialSolver, "__init__", None)
    env = gymnasium.make(CELL, num_phones=2, num_slots=3, prefetch_slots=1)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    whole = train(env, tmp_path / "whole", **SHORT)
    with pytest.raises(KeyboardInterrupt):
        train(env, tmp_path / "broken", progress=interrupt, **SHORT)
    observation = env.reset(seed=0)[0]
    assert resume(tmp_path / "broken").predict(observation)[0].tolist() == whole.predict(observation)[0].tolist()


def test_the_command_trains_a_local_agent_that_learns(tmp_path, capsys):
    cell = ["--env", "Cell-v0", "--set", "num_phones=2", "--set", "num_slots=2", "--set", "prefetch_slots=1"]
    tuning = ["--timesteps", "6000", "--tune", "rollout=256", "--tune", "batch_size=128", "--tune", "width=8"]
    main(["train", *cell, *tuning, "--local", "--out", str(tmp_path), "--episodes", "100", "--json"])
    excess = {row["policy"]: row["excess"] for row in json.loads(capsys.readouterr().out)["results"]}
    assert excess["ppo-local"] < 0.7 * excess["no-prefetch"]
    assert load_agent(tmp_path).is_local


@pytest.mark.parametrize(
    ("env_id", "arguments", "cause"),
    [
        (CELL, {"algo": "sac"}, "algo=sac"),
        (CELL, {"plain": True}, "plain"),
        (CELL, {"model_free": True}, "model_free"),
        (CELL, {"settings": {"network": "mlp"}}, "network=mlp"),
        (CELL, {"settings": {"update": "standard"}}, "another update"),
        (CELL, {"family": {"num_slots": [3, 5]}}, "family"),
        (FAST, {"local": True}, "Cell-v0"),
    ],
)
def test_what_cannot_be_trained_is_refused(env_id, arguments, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(env_id, tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()
