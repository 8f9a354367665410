"""SB3's recipe for ONNX, with both of torch's exporters."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import ROOT

from lp_gym import agents
from lp_gym.envs import VectorTrainingAids
from lp_gym.envs.aids import preprocessor_for

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("onnxscript")
pytestmark = pytest.mark.filterwarnings("ignore")
RELEASED = ROOT / "tests" / "released" / "release_0_3" / "stored"


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


def assert_exports(policy, observations, dynamo, file):
    """The example has nothing in common with the observations: not their number, nor which candidates are live."""
    module, example = Deterministic(policy).eval(), torch.ones(2, observations.shape[1])
    axes = {"dynamic_shapes": ({0: "batch"},)} if dynamo else {"dynamic_axes": {"input": {0: "batch"}}}
    opset = 18 if dynamo else 14
    torch.onnx.export(module, (example,), file, input_names=["input"], opset_version=opset, dynamo=dynamo, **axes)
    session = onnxruntime.InferenceSession(file, providers=["CPUExecutionProvider"])
    for rows in (observations, observations[:1]):
        with torch.no_grad():
            expected = module(torch.from_numpy(rows))
        for found, wanted in zip(session.run(None, {"input": rows}), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("name", "dynamo"), [("Fast", False), ("Radio", True), ("Program", False)])
def test_a_shipped_agent_acts_in_onnxruntime_as_in_torch(name, dynamo, tmp_path):
    envs = gymnasium.make_vec(f"LivePrefetch/{name}-v0", 4)
    agent = agents.load_agent("ppo", envs)
    agent.save_sb3(tmp_path / "agent.zip")
    aided = VectorTrainingAids(envs, **agent.about["recipe"]["aids"])
    actions = np.random.default_rng(0).choice([-1, 0, 1], (4, *aided.action_space.shape))
    observations = np.concatenate([aided.reset(seed=0)[0], *(aided.step(each)[0] for each in actions)])
    assert_exports(PPO.load(tmp_path / "agent.zip").policy, observations, dynamo, str(tmp_path / "agent.onnx"))


@pytest.mark.parametrize(("name", "dynamo"), [("model-free", False), ("cell", False), ("cell", True)])
def test_a_checkpoint_acts_in_onnxruntime_as_in_torch(name, dynamo, tmp_path):
    policy = PPO.load(RELEASED / "checkpoints" / f"{name}.zip").policy
    observations = np.random.default_rng(0).choice([0, 0.3, 1], (9, *policy.observation_space.shape))
    assert_exports(policy, observations.astype(np.float32), dynamo, str(tmp_path / "agent.onnx"))


@pytest.mark.parametrize(("name", "dynamo"), [("ppo", False), ("ppo-local", True)])
def test_an_agent_of_unequal_phones_acts_in_onnxruntime_as_in_torch(name, dynamo, tmp_path):
    envs = gymnasium.make_vec("LivePrefetch/Edge-v0", 4)
    agent = agents.load_agent(name, envs)
    actions = np.random.default_rng(0).choice([-1, -0.8, 1], (4, *envs.action_space.shape))
    plain = np.concatenate([envs.reset(seed=0)[0], *(envs.step(each)[0] for each in actions)])
    features = preprocessor_for(envs.unwrapped.scenario, agent.spaces, agent.aids).view(plain).observations
    assert_exports(agent.policy, features, dynamo, str(tmp_path / "agent.onnx"))
