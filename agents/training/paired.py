"""PPO on paired episodes.

Copies of an episode get opposite exploration noise. Their difference in return is then a derivative, free of the luck
of the gains and of the cost of the noise itself. Advantages are those differences, and the critic is fitted to them
too, since only its slope matters.

The critic estimates the logarithm of the energy to come over the cost of waiting, which can be a ten-thousandth.

Three things keep an update from running away. A few large returns cannot steer the critic, whose loss is Huber's and
whose unit is each episode's own energy. A sample that the policy has left behind cannot either, because its likelihood
ratio is capped. And a mean action outside the action space is pulled back: out there every noisy action is clipped to
the same value, so no reward could do it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance

from lp_gym.agents.training.algorithms import ScheduledPPO

_MAX_LOG_RATIO = 1.0
_MAX_LOG_COST = 25.0
_LEVEL_WEIGHT = 0.1
_BOUND, _BOUND_WEIGHT = 1.1, 0.1
_UNIT_NOISE = 0.1  # The policy's gradient grows as 1/noise. It is scaled to what it would be at this noise.
_LOG_NORMALISER = 0.5 * math.log(2 * math.pi)


class Samples(NamedTuple):
    """A minibatch, in which the copies of a step are neighbours."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probs: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor
    costs: torch.Tensor  # The cost of waiting, which the critic's output multiplies.


def centred(values: Any, copies: int) -> Any:
    """An array or a tensor minus its mean over each run of `copies` along the last axis. One copy stays as it is."""
    if copies == 1:
        return values
    groups = values.reshape(*values.shape[:-1], -1, copies)
    return (groups - groups.mean(-1)[..., None]).reshape(values.shape)


class PairedBuffer(RolloutBuffer):
    """One period for each row. An episode's weight is its expected energy to the power −`balance`.

    With several `scenarios` side by side, those with the largest advantages are scaled down towards the median.
    """

    def __init__(self, *arguments: Any, copies: int, balance: float, scenarios: int, **keywords: Any) -> None:
        self.copies, self._balance, self._scenarios = copies, balance, scenarios
        super().__init__(*arguments, **keywords)
        self.costs = np.zeros((self.buffer_size, self.n_envs))

    def reset(self) -> None:
        super().reset()
        self.rewards, self.values, self.advantages = np.zeros((3, self.buffer_size, self.n_envs))

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        self.values = -self.costs * np.exp(self.values.clip(-_MAX_LOG_COST, _MAX_LOG_COST))
        super().compute_returns_and_advantage(last_values, dones)
        self._open = self.costs.reshape(self.buffer_size, -1, self.copies).any(axis=2)
        openings = -self.values[0].reshape(self._scenarios, -1)
        usual = openings.mean(axis=1, keepdims=True) + 1e-30
        weights = ((openings / usual + 1e-4) ** -self._balance / usual).ravel()
        self.costs *= weights
        self.values *= weights
        self.returns *= weights
        self.advantages = centred(self.advantages * weights, self.copies)
        by_scenario = self.advantages.reshape(self.buffer_size, self._scenarios, -1)
        steps = self.copies * self._open.reshape(self.buffer_size, self._scenarios, -1).sum(axis=(0, 2))
        squares = np.square(by_scenario, dtype=np.float64).sum(axis=(0, 2)) / np.maximum(steps, 1)
        by_scenario /= np.sqrt((squares + np.median(squares)) / 2 + 1e-24)[:, None]

    def minibatches(self, batch_size: int) -> Iterator[Samples]:
        """The steps that had something to decide, shuffled."""
        groups = np.random.permutation(np.flatnonzero(self._open))  # noqa: NPY002 (SB3 seeds this generator.)
        fields = [getattr(self, name) for name in Samples._fields]
        columns = [torch.from_numpy(field).flatten(0, 1).float() for field in fields]
        for part in np.array_split(groups, max(round(self.buffer_size * self.n_envs / batch_size), 1)):
            if len(part):
                rows = torch.from_numpy((part[:, None] * self.copies + np.arange(self.copies)).ravel())
                yield Samples(*(column.index_select(0, rows).to(self.device) for column in columns))


class PairedPPO(ScheduledPPO):
    """Learns on `Lanes`, with a `PairedBuffer`. It logs what SB3's PPO does."""

    rollout_buffer: PairedBuffer

    def collect_rollouts(self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        self.policy.set_training_mode(False)
        rollout_buffer.reset()
        callback.on_rollout_start()
        for n_steps in range(n_rollout_steps):
            rollout_buffer.costs[n_steps] = env.costs
            actions, values, log_probs = self._explore(self._last_obs, np.flatnonzero(env.costs))
            clipped_actions = actions.clip(-1.0, 1.0)
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            rollout_buffer.add(self._last_obs, actions, rewards, self._last_episode_starts, values, log_probs)
            self._last_obs, self._last_episode_starts = new_obs, dones
        rollout_buffer.compute_returns_and_advantage(torch.zeros(env.num_envs), dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        self.policy.set_training_mode(True)
        self._update_learning_rate(self.policy.optimizer)
        parameters, logs = self.policy.optimizer.param_groups[0]["params"], []
        for _ in range(self.n_epochs):
            for samples in self.rollout_buffer.minibatches(self.batch_size):
                loss, log = self._loss(samples)
                self.policy.optimizer.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                if not torch.nn.utils.clip_grad_norm_(parameters, self.max_grad_norm).isfinite():
                    raise FloatingPointError("The gradient is not finite.")
                self.policy.optimizer.step()
                logs.append(log)
            self._n_updates += 1
        self._record(logs)

    @property
    def _noise(self) -> float:
        return math.exp(float(self.policy.log_std[0]))

    def _means_and_values(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        for_actor, for_critic = self.policy.mlp_extractor(observations)
        return self.policy.action_net(for_actor), self.policy.value_net(for_critic).flatten()

    def _log_prob(self, deviations: torch.Tensor) -> torch.Tensor:
        constant = deviations.shape[1] * (math.log(self._noise) + _LOG_NORMALISER)
        return -0.5 * (deviations / self._noise).square().sum(dim=1) - constant

    @torch.no_grad()
    def _explore(self, observations: Any, open_rows: Any) -> tuple[Any, torch.Tensor, torch.Tensor]:
        """Noisy actions, values and log probabilities. Rows with nothing to decide skip the network."""
        shape = self.rollout_buffer.actions.shape[1:]
        means, values = torch.zeros(shape), torch.zeros(shape[0])
        rows = torch.from_numpy(open_rows)
        found = self._means_and_values(torch.from_numpy(observations).index_select(0, rows).to(self.device))
        means[rows], values[rows] = (each.cpu() for each in found)
        deviations = self._noise * torch.randn(shape)
        if self.rollout_buffer.copies % 2 == 0:
            deviations[1::2] = -deviations[::2]
        return (means + deviations).numpy(), values, self._log_prob(deviations)

    def _loss(self, samples: Samples) -> tuple[torch.Tensor, dict[str, float]]:
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        means, values = self._means_and_values(samples.observations)
        log_ratio = self._log_prob(samples.actions - means) - samples.log_probs
        ratio = log_ratio.clamp(-20.0, _MAX_LOG_RATIO).exp()
        gains = torch.min(samples.advantages * ratio, samples.advantages * ratio.clamp(1 - clip, 1 + clip))
        policy_loss = -gains.mean()
        value_loss = self._value_loss(values, samples)
        bound_loss = (means - means.clamp(-_BOUND, _BOUND)).square().sum(dim=1).mean()
        loss = policy_loss * (self._noise / _UNIT_NOISE) + self.vf_coef * value_loss + _BOUND_WEIGHT * bound_loss
        with torch.no_grad():
            change = log_ratio.clamp(max=20.0)
            log = {"loss": loss, "policy_gradient_loss": policy_loss, "value_loss": value_loss}
            log |= {
                "approx_kl": (change.expm1() - change).mean(),
                "clip_fraction": ((ratio - 1).abs() > clip).float().mean(),
            }
            return loss, {name: float(value) for name, value in log.items()}

    def _value_loss(self, log_ratios: torch.Tensor, samples: Samples) -> torch.Tensor:
        """Huber's loss on the critic's level, and on its slope between copies."""
        copies = self.rollout_buffer.copies
        errors = samples.costs * log_ratios.clamp(-_MAX_LOG_COST, _MAX_LOG_COST).exp() + samples.returns
        zeros = torch.zeros_like(errors)
        loss = torch.nn.functional.huber_loss(errors, zeros)
        if copies == 1:
            return loss
        return _LEVEL_WEIGHT * loss + torch.nn.functional.huber_loss(centred(errors, copies) / self._noise, zeros)

    def _record(self, logs: list[dict[str, float]]) -> None:
        buffer = self.rollout_buffer
        for name in logs[0] if logs else ():
            self.logger.record(f"train/{name}", sum(log[name] for log in logs) / len(logs))
        entropy = buffer.action_dim * (math.log(self._noise) + _LOG_NORMALISER + 0.5)
        self.logger.record("train/entropy_loss", -entropy)
        self.logger.record("train/std", self._noise)
        self.logger.record(
            "train/explained_variance", explained_variance(buffer.values.ravel(), buffer.returns.ravel())
        )
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
