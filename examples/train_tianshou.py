"""Tianshou's PPO."""

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from torch.distributions import Independent, Normal

from lp_gym.envs import AidedPolicy, TrainingAids
from lp_gym.evaluation import evaluate

torch.manual_seed(1)
np.random.seed(1)  # noqa: NPY002 (Tianshou shuffles with it)
env = TrainingAids(gymnasium.make("LivePrefetch/Fast-v0"))
envs = DummyVectorEnv([lambda: gymnasium.make(env.spec)] * 20)
envs.seed(1)
nets = [Net(state_shape=env.observation_space.shape, hidden_sizes=[64, 64]) for _ in range(2)]
actor = ContinuousActorProbabilistic(preprocess_net=nets[0], action_shape=env.action_space.shape)
torch.nn.init.constant_(actor.sigma_param, -1.5)
policy = ProbabilisticActorPolicy(
    actor=actor, dist_fn=lambda output: Independent(Normal(*output), 1), action_space=env.action_space
)
critic = ContinuousCritic(preprocess_net=nets[1])
ppo = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=1e-3), gamma=1.0, ent_coef=0.0)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(1000, len(envs))),
        max_epochs=1,
        epoch_num_steps=20_000,
        collection_step_num_env_steps=1000,
        batch_size=250,
        update_step_num_repetitions=8,
        show_progress=False,
    )
)


@torch.no_grad()
def act(observations):
    (mean, _), _ = actor(observations)
    return mean.numpy()


# Score on a seed that training did not use.
result = evaluate(env, {"agent": AidedPolicy(act, env)}, batched=True, seed=0)["agent"]
print(f"regret: {result.regret:.1%}")
