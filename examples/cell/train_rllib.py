"""Multi-agent PPO in RLlib: the phones share one policy. It runs on a private Ray that uses loopback alone."""

import os
import tempfile
from pathlib import Path
from unittest import mock

# Ray reads these on import. The first makes it use 127.0.0.1, on Linux too.
os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0")
os.environ.update(RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9")

import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

from lp_gym.envs import parallel_env
from lp_gym.evaluation import evaluate

# In bits, an untrained network sends little. λ only sets the unit of energy, and so the scale of the rewards.
CELL = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1], "action_units": "bits", "energy_coefficient": 0.02}
register_env("cell", lambda config: ParallelPettingZooEnv(parallel_env(reward="own", **CELL)))
config = (
    PPOConfig()
    .environment("cell", normalize_actions=False, clip_actions=True)
    .multi_agent(policies={"phone"}, policy_mapping_fn=lambda agent, episode, **_: "phone")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=20, batch_mode="complete_episodes")
    .training(train_batch_size_per_learner=500, minibatch_size=500, num_epochs=5)
    .training(gamma=1.0, lambda_=0.9, lr=1e-3, use_kl_loss=False)
    .rl_module(model_config={"fcnet_hiddens": [64, 64], "vf_share_layers": False})
    .debugging(seed=1)
)
with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, HOME=home):
    # Ray asks cloud metadata addresses where it runs, statistics or not, unless this file tells it.
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
    ray.init("local", include_dashboard=False, num_cpus=1)
    algorithm = config.build_algo()
    for _ in range(16):
        algorithm.train()
    module = algorithm.get_module("phone")
    ray.shutdown()


def one_phone(observations):
    output = module.forward_inference({"obs": torch.as_tensor(observations)})
    mean, _ = output["action_dist_inputs"].chunk(2, dim=-1)
    return mean.detach().numpy()


# Score on a seed that training did not use.
evaluation = evaluate(parallel_env(**CELL), {"agent": one_phone}, episodes=2000, batched=True, seed=0)
print(f"excess: {evaluation['agent'].excess:.1%}")
