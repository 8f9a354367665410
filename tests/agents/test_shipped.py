"""What users already hold: the shipped agents."""

import re

import gymnasium
import pytest
from support import ROOT, TRACE

from lp_gym import InputError, agents
from lp_gym.evaluation import evaluate


@pytest.mark.parametrize(("name", "target"), [("Slow-v0", 0.001), ("Fast-v0", 0.002), ("Correlated-v0", 0.01)])
def test_a_shipped_agent_has_its_published_regret(name, target):
    page = (ROOT / "docs/reference/results.md").read_text(encoding="utf-8").split("## Shipped agents")[1]
    published = float(re.search(rf"\| {name} \| ([\d.]+)%", page)[1]) / 100
    result = evaluate(f"LivePrefetch/{name}", "ppo", episodes=10_000)["ppo"]
    assert result.regret == pytest.approx(published, abs=1e-5)
    assert result.regret_ci[1] < target


def test_the_shipped_agents_are_small():
    assert 0 < sum(file.stat().st_size for file in (ROOT / "agents/shipped").iterdir()) < 2_000_000


def test_a_shipped_agent_serves_another_width_and_scale_but_no_trace():
    env = gymnasium.make("LivePrefetch/Fast-v0", num_candidates=6, total_bits=1e6, action_units="bits")
    assert evaluate(env, "ppo", episodes=300)["ppo"].regret < 0.01
    with pytest.raises(InputError, match="No agent is shipped"):
        agents.load_agent("ppo", gymnasium.make(TRACE))
