"""TorchRL's PPO loss on the native vector environment."""

import gymnasium
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from lp_gym.envs import AidedPolicy, VectorTrainingAids
from lp_gym.evaluation import evaluate

torch.manual_seed(1)
plain = gymnasium.make_vec("LivePrefetch/Fast-v0", 200, autoreset_mode="DISABLED")
env = GymWrapper(VectorTrainingAids(plain))
env.set_seed(1)
features, actions = env.observation_spec["observation"].shape[-1], env.action_spec.shape[-1]
mean = MLP(features, actions, num_cells=[64, 64])
head = torch.nn.Sequential(mean, AddStateIndependentNormalScale(actions, init_value=-1.5))
actor = ProbabilisticActor(
    TensorDictModule(head, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
critic = ValueOperator(MLP(features, 1, num_cells=[64, 64]))
advantage = GAE(gamma=1.0, lmbda=0.95, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(loss.parameters(), lr=1e-3)
collector = Collector(env, actor, frames_per_batch=2000, total_frames=80_000, auto_register_policy_transforms=False)
for batch in collector:
    with torch.no_grad():
        steps = advantage(batch).reshape(-1)
    for rows in torch.cat([torch.randperm(len(steps)) for _ in range(8)]).split(500):
        losses = loss(steps[rows])
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_critic"]).backward()
        optimizer.step()

agent = AidedPolicy(lambda observations: mean(torch.as_tensor(observations)).detach().numpy(), plain)
# Score on a seed that training did not use.
result = evaluate(plain, {"agent": agent}, batched=True, seed=0)["agent"]
print(f"regret: {result.regret:.1%}")
