"""Multi-agent PPO in TorchRL: the phones share one actor, and a critic sees them all (MAPPO)."""

import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, RewardScaling, TransformedEnv
from torchrl.modules import MLP, IndependentNormal, MultiAgentMLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from lp_gym.envs import parallel_env
from lp_gym.evaluation import evaluate

torch.manual_seed(1)
phones = parallel_env(reward="own", sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1], action_units="bits")
env = TransformedEnv(PettingZooWrapper(phones, seed=1), RewardScaling(0.0, 0.02, in_keys=[("phone", "reward")]))

mean = MLP(8, 3, num_cells=[64, 64])  # One phone's observation in, its three actions out.
head = torch.nn.Sequential(mean, AddStateIndependentNormalScale(3))
actor = ProbabilisticActor(
    TensorDictModule(head, [("phone", "observation")], [("phone", "loc"), ("phone", "scale")]),
    in_keys={"loc": ("phone", "loc"), "scale": ("phone", "scale")},
    out_keys=[env.action_key],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
values = MultiAgentMLP(8, 1, n_agents=4, centralized=True, share_params=True, num_cells=[64, 64])
critic = TensorDictModule(values, [("phone", "observation")], [("phone", "state_value")])

loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True, normalize_advantage_exclude_dims=[-2])
loss.set_keys(action=env.action_key, reward=env.reward_key, value=("phone", "state_value"))
loss.set_keys(done=("phone", "done"), terminated=("phone", "terminated"))
loss.make_value_estimator(ValueEstimators.GAE, gamma=1.0, lmbda=0.9)
optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)
for batch in Collector(env, actor, frames_per_batch=400, total_frames=6000, auto_register_policy_transforms=False):
    with torch.no_grad():
        loss.value_estimator(batch, params=loss.critic_network_params, target_params=loss.target_critic_network_params)
    for rows in torch.cat([torch.randperm(len(batch)) for _ in range(4)]).split(200):
        losses = loss(batch[rows])
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()


def one_phone(observations):
    return mean(torch.as_tensor(observations)).detach().numpy()


# Score on a seed that training did not use.
evaluation = evaluate(phones, {"MAPPO": one_phone, "waiting": "no-prefetch"}, episodes=2000, batched=True, seed=0)
print(evaluation)
print(f"excess: {evaluation['MAPPO'].excess:.1%}")
