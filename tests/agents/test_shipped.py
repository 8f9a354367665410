"""The shipped agents."""

import re
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from support import CORRELATED, FAST, PROGRAM, ROOT, TRACE

from lp_gym import InputError, agents
from lp_gym.envs import AidedPolicy
from lp_gym.evaluation import evaluate


@pytest.mark.parametrize("name", ["Slow", "Fast", "Correlated", "Radio"])
def test_a_specialist_has_its_published_regret(name):
    page = (ROOT / "docs/results/one-phone.md").read_text(encoding="utf-8").split("## Shipped agents")[1]
    published = float(re.search(rf"\| {name}-v0 \| ([\d.]+)%", page)[1]) / 100
    result = evaluate(f"LivePrefetch/{name}-v0", "ppo", episodes=2000)["ppo"]
    assert (result.agent, result.regret) == (name.lower(), pytest.approx(published, rel=0.15))


def test_the_shipped_agents_are_small():
    assert 0 < sum(file.stat().st_size for file in (ROOT / "agents/shipped").iterdir()) < 1_000_000


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (FAST, {"num_candidates": 12, "total_bits": 1e6, "action_units": "bits"}),
        (FAST, {"num_slots": 6, "monomial_order": 3}),
        (FAST, {"channel": {"kind": "gamma", "shape": 5, "mean": 1e-6}, "prefetch_slots": 5}),
        (CORRELATED, {"channel": {"kind": "markov", "correlation": 0.5}}),
        (PROGRAM, {}),
    ],
)
def test_the_general_agent_serves_every_other_scenario(env_id, keywords):
    result = evaluate(gymnasium.make(env_id, **keywords), "ppo", episodes=300)["ppo"]
    assert result.agent == "general" and result.regret < 0.003


def test_outside_its_family_it_warns_and_on_a_trace_there_is_none():
    with pytest.warns(UserWarning, match="outside the family"):
        assert evaluate(gymnasium.make(FAST, num_candidates=14), "ppo", episodes=50)["ppo"].away
    with pytest.raises(InputError, match="No agent is shipped"):
        agents.load_agent("ppo", gymnasium.make(TRACE))


@pytest.mark.parametrize("env_id", [FAST, PROGRAM, "LivePrefetch/Radio-v0"])
def test_numpy_plays_an_agent_as_torch_does(env_id):
    env = gymnasium.make_vec(env_id, 64)
    agent, observations = agents.load_agent("ppo", env), env.reset(seed=0)[0]
    in_torch = AidedPolicy(agent.policy, env, **agent.aids.to_dict())
    for _ in range(7):  # Past the end of an episode, where no candidate is left.
        actions = agent.predict(observations)[0]
        np.testing.assert_allclose(actions, in_torch.predict(observations)[0], atol=1e-4)
        observations = env.step(actions)[0]


def test_playing_a_shipped_agent_loads_neither_torch_nor_sb3():
    code = "import sys, lp_gym.cli; lp_gym.cli.main('benchmark --env Slow-v0 --policy ppo --episodes 2'.split()); "
    command = [sys.executable, "-c", code + "print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "lp_gym.agents.agent" in loaded and not loaded & {"torch", "stable_baselines3"}
