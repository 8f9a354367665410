"""The examples on a cell, each run as a user runs it, and what the suites expect of unequal phones."""

import re
import warnings

import gymnasium
import numpy as np
import pytest
from support import CELL, ROOT

from lp_gym.envs import parallel_env
from lp_gym.evaluation import evaluate

EDGE = "LivePrefetch/Edge-v0"
EXAMPLES = ROOT / "examples" / "cell"
NEEDS = {
    "sb3": ["rl_zoo3"],  # SB3 is always installed, but its example is too long for the everyday tests.
    "torchrl": ["torchrl", "pettingzoo"],
    "rllib": ["ray", "tree", "lz4", "pettingzoo"],
}


@pytest.mark.parametrize("suite", NEEDS)
def test_the_example_learns(suite, require, python):
    """An untrained network sends next to nothing, as no-prefetch does."""
    require(*NEEDS[suite])
    found = re.search(r"^excess: ([\d.]+)%$", python(EXAMPLES / f"train_{suite}.py"), re.MULTILINE)
    cell = gymnasium.make(CELL, sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1])
    assert 0 < float(found[1]) / 100 < 0.6 * evaluate(cell, "no-prefetch", episodes=500)["no-prefetch"].excess


def test_the_tutorial_is_the_torchrl_example():
    page = (ROOT / "docs/tutorials/cell.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    example = (EXAMPLES / "train_torchrl.py").read_text(encoding="utf-8").partition("\n")[2]
    assert code.split() == example.split()


@pytest.mark.parametrize("keywords", [{}, {"reward": "own", "action_units": "bits", "estimate": {"delay": 1}}])
def test_pettingzoo_accepts_edge_in_both_of_its_apis(keywords, require):
    require("pettingzoo")
    from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
    from pettingzoo.utils import parallel_to_aec

    with warnings.catch_warnings(action="error"):
        parallel_api_test(parallel_env(env_id=EDGE, **keywords), num_cycles=20)
        parallel_seed_test(lambda: parallel_env(env_id=EDGE, **keywords), num_cycles=20)
    api_test(parallel_to_aec(parallel_env(env_id=EDGE, **keywords)), num_cycles=20)


def test_torchrl_reads_edge_as_one_agent_and_as_four(require):
    require("torchrl", "pettingzoo")
    from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

    central, phones = GymEnv(f"lp_gym:{EDGE}").auto_register_info_dict(), PettingZooWrapper(parallel_env(EDGE), seed=0)
    check_env_specs(central)
    check_env_specs(phones)
    steps = central.rollout(5)["next"]
    np.testing.assert_allclose(steps["energy"].mean(-1), -steps["reward"].flatten(), rtol=1e-5)
    assert phones.rollout(9)["next", "phone", "reward"].shape == (5, 4, 1)


def test_supersuit_gives_each_phone_of_edge_a_row(require):
    require("supersuit")
    import supersuit

    rows = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("own", env_id=EDGE))
    central, actions = gymnasium.make(EDGE), np.full((4, 4), -0.8, np.float32)
    np.testing.assert_equal(rows.reset(seed=0)[0].ravel(), central.reset(seed=0)[0])
    np.testing.assert_allclose(-rows.step(actions)[1], central.step(actions.ravel())[4]["energy"], rtol=1e-6)


def test_a_model_that_trained_through_supersuit_is_scored_as_each_phones_policy(require):
    require("supersuit")
    import supersuit
    from stable_baselines3 import PPO

    cell = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(num_phones=2))
    model = PPO("MlpPolicy", supersuit.concat_vec_envs_v1(cell, 2, base_class="stable_baselines3"), n_steps=16)
    policies = {
        "model": model.learn(64),
        "function": lambda observation: model.predict(observation, deterministic=True)[0],
    }
    scores = evaluate(parallel_env(num_phones=2), policies, episodes=20)
    assert scores["model"].energy == pytest.approx(scores["function"].energy, rel=1e-4)
