"""What users already hold: the shipped agents, and files in every released format."""

import json
import re
import shutil

import gymnasium
import numpy as np
import pytest
from support import ROOT, TRACE

from lp_gym import InputError, agents
from lp_gym.evaluation import Evaluation, evaluate

STORED = ROOT / "tests" / "stored"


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


def test_a_version_1_run_acts_as_it_did_and_trains_on(tmp_path):
    run, recorded = shutil.copytree(STORED / "run-v1", tmp_path / "run"), STORED / "run-v1-actions.json"
    observations, actions = json.loads(recorded.read_text()).values()
    np.testing.assert_allclose(agents.load_agent(run).predict(observations)[0], actions, atol=1e-5)
    reported = []
    agents.resume(run, timesteps=4608, progress=lambda done, total: reported.append(done))
    assert reported == [4096, 4608]


def test_version_1_results_open_whole():
    stored = json.loads((STORED / "run-v1/evaluation.json").read_text())
    assert Evaluation.from_dict(stored).to_dict() == stored
