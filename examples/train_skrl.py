"""skrl's PPO on the native vector environment, with its learning curve in regret."""

import gymnasium
import torch
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from skrl.utils.model_instantiators.torch import deterministic_model, gaussian_model

from lp_gym.envs import AidedPolicy, VectorTrainingAids
from lp_gym.evaluation import VectorRecordRegret, evaluate

set_seed(1)
plain = gymnasium.make_vec("LivePrefetch/Fast-v0", 200, autoreset_mode="SAME_STEP")
recorder = VectorRecordRegret(plain)
env = wrap_env(VectorTrainingAids(recorder), wrapper="gymnasium")
spaces = {"observation_space": env.observation_space, "action_space": env.action_space, "device": env.device}
network = [{"name": "net", "input": "OBSERVATIONS", "layers": [64, 64], "activations": "tanh"}]
actor = gaussian_model(network=network, output="ACTIONS", initial_log_std=-1.5, **spaces)
models = {"policy": actor, "value": deterministic_model(network=network, output="ONE", **spaces)}
memory = RandomMemory(memory_size=10, num_envs=env.num_envs, device=env.device)
no_files = {"write_interval": 0, "checkpoint_interval": 0}
settings = {"rollouts": 10, "mini_batches": 4, "discount_factor": 1.0, "experiment": no_files}
agent = PPO(models=models, memory=memory, cfg=settings, **spaces)
SequentialTrainer(env=env, agents=agent, cfg={"timesteps": 400, "headless": True}).train()

curve = recorder.curve()  # The regret of the training episodes, exploration included.
curve.plot(x="steps", y="regret", logy=True).figure.savefig("learning-curve.png")
print(curve.to_string(index=False))


@torch.no_grad()
def act(observations):
    return actor.compute({"observations": torch.as_tensor(observations, device=env.device)})[0].cpu().numpy()


# Score on a seed that training did not use.
result = evaluate(plain, {"agent": AidedPolicy(act, plain)}, batched=True, seed=0)["agent"]
print(f"regret: {result.regret:.1%}")
