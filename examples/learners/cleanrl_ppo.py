"""PPO in one file, in the manner of CleanRL. It uses nothing of lp-gym but `make_env`.

lp-gym challenge --rules 2 --learner examples.learners.cleanrl_ppo:train
"""

import torch
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward
from torch import nn

NUM_ENVS, BATCH_SIZE = 100, 500
SETTINGS = {
    "num_steps": 20,
    "epochs": 4,
    "learning_rate": 0.003,
    "gamma": 1.0,
    "gae_lambda": 0.3,
    "clip": 0.2,
    "first_log_std": -1.2,
    "first_mean": -0.8,
    "activation": "SiLU",
}


def network(inputs, outputs, activation, last_gain, last_bias):
    layers = [nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, outputs)]
    for layer, gain, bias in zip(layers, (2**0.5, 2**0.5, last_gain), (0.0, 0.0, last_bias), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.constant_(layer.bias, bias)
    return nn.Sequential(layers[0], activation(), layers[1], activation(), layers[2])


class Agent(nn.Module):
    def __init__(self, inputs, outputs, settings):
        super().__init__()
        activation = getattr(nn, settings["activation"])
        self.actor = network(inputs, outputs, activation, 0.01, settings["first_mean"])
        self.critic = network(inputs, 1, activation, 1.0, 0.0)
        self.log_std = nn.Parameter(torch.full((outputs,), settings["first_log_std"]))

    def distribution(self, observations):
        return torch.distributions.Normal(self.actor(observations), self.log_std.exp(), validate_args=False)

    def value(self, observations):
        return self.critic(observations).squeeze(-1)


def clipped(values):
    return torch.as_tensor(values, dtype=torch.float32).clamp(-10, 10)


@torch.no_grad()
def collect(envs, agent, observations, ended, settings):
    """Play `num_steps` in each environment. Return the samples with their advantages, and where play stands."""
    steps = []
    for _ in range(settings["num_steps"]):
        distribution, is_real = agent.distribution(observations), ~ended  # The step after an end only resets.
        actions = distribution.sample()
        following, rewards, terminated, truncated, _ = envs.step(actions.clamp(-1, 1).numpy())
        ended = torch.as_tensor(terminated | truncated)
        steps.append((observations, actions, distribution.log_prob(actions).sum(-1), clipped(rewards), ended, is_real))
        observations = clipped(following)
    seen, actions, log_probs, rewards, ends, is_real = map(torch.stack, zip(*steps, strict=True))

    values, discounts = agent.value(torch.cat([seen, observations[None]])), settings["gamma"] * ~ends
    advantages = rewards + discounts * values[1:] - values[:-1]
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += settings["gae_lambda"] * discounts[step] * advantages[step + 1]
    samples = [part[is_real] for part in (seen, actions, log_probs, advantages, advantages + values[:-1])]
    return samples, observations, ended


def update(agent, optimizer, samples, settings):
    count = len(samples[0])
    for _ in range(settings["epochs"]):
        for rows in torch.randperm(count).chunk(-(-count // BATCH_SIZE)):
            observations, actions, log_probs, advantages, returns = (part[rows] for part in samples)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratios = (agent.distribution(observations).log_prob(actions).sum(-1) - log_probs).exp()
            bounded = ratios.clamp(1 - settings["clip"], 1 + settings["clip"])
            policy_loss = -torch.min(ratios * advantages, bounded * advantages).mean()
            value_loss = (agent.value(observations) - returns).square().mean()
            optimizer.zero_grad()
            (policy_loss + 0.25 * value_loss).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimizer.step()


def train(make_env, timesteps, seed, **changes):
    settings = SETTINGS | changes
    torch.manual_seed(seed)
    # The default epsilon would swamp the variance of rewards that are thousandths of a joule.
    envs = NormalizeReward(NormalizeObservation(make_env(num_envs=NUM_ENVS)), gamma=settings["gamma"], epsilon=1e-16)
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.shape[0], settings)
    optimizer = torch.optim.Adam(agent.parameters(), settings["learning_rate"], eps=1e-5, fused=True)

    observations, ended, steps = clipped(envs.reset(seed=seed)[0]), torch.zeros(NUM_ENVS, dtype=torch.bool), 0
    while steps + NUM_ENVS * settings["num_steps"] <= timesteps:
        optimizer.param_groups[0]["lr"] = settings["learning_rate"] * (1 - steps / timesteps)
        samples, observations, ended = collect(envs, agent, observations, ended, settings)
        update(agent, optimizer, samples, settings)
        steps += len(samples[0])

    @torch.no_grad()
    def policy(observations):
        return agent.actor(clipped(observations)).clamp(-1, 1).numpy()

    return policy, envs  # The policy needs the statistics of NormalizeObservation, so it is scored behind them.


train.knows = "rewards"
