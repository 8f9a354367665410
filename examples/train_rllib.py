"""RLlib's PPO on the native vector environment, on a private Ray that uses loopback alone."""

import os
import tempfile
from pathlib import Path
from unittest import mock

# Ray reads these on import. The first makes it use 127.0.0.1, on Linux too.
os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_USAGE_STATS_ENABLED="0")
os.environ.update(RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9")

import gymnasium
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

from lp_gym.envs import AidedPolicy, VectorTrainingAids
from lp_gym.evaluation import evaluate

ENV = "lp_gym:LivePrefetch/Fast-v0"  # The prefix makes each worker import lp_gym.
register_env("aided", lambda config: VectorTrainingAids(gymnasium.make_vec(ENV, **config)))
config = (
    PPOConfig()
    .environment("aided", normalize_actions=False, clip_actions=True)
    .env_runners(num_env_runners=1, num_envs_per_env_runner=50, gym_env_vectorize_mode="vector_entry_point")
    .training(train_batch_size_per_learner=1000, minibatch_size=250, num_epochs=6)
    .training(gamma=1.0, lambda_=0.5, lr=2e-3, use_kl_loss=False)
    .rl_module(model_config={"fcnet_hiddens": [64, 64], "vf_share_layers": False})
    .debugging(seed=1)
)
with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, HOME=home):
    # Ray asks cloud metadata addresses where it runs, statistics or not, unless this file tells it.
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
    ray.init("local", include_dashboard=False, num_cpus=2)
    algorithm = config.build_algo()
    for _ in range(30):
        algorithm.train()
    module = algorithm.get_module()
    ray.shutdown()


def act(observations):
    output = module.forward_inference({"obs": torch.as_tensor(observations)})
    mean, _ = output["action_dist_inputs"].chunk(2, dim=-1)
    return mean.detach().numpy()


env = gymnasium.make(ENV)
# Score on a seed that training did not use.
result = evaluate(env, {"agent": AidedPolicy(act, env)}, batched=True, seed=0)["agent"]
print(f"regret: {result.regret:.1%}")
