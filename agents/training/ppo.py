"""PPO on paired episodes. A round reads from top to bottom: collect, estimate advantages, update.

Neighbouring rows of the environment play copies of one episode, with opposite exploration noise. Their difference in
return is then a derivative, free of the luck of the gains and of the cost of the noise itself. Advantages are those
differences, and the critic is fitted to them too, since only its slope matters.

A rollout is one fetch period in each row. The environment's method `costs` gives each row a rough guess at its
energy to come, or 0 if it has nothing to decide. The critic estimates the logarithm of the true energy over that guess.

Three things keep an update from running away. A few large returns cannot steer the critic, whose loss is Huber's and
whose unit is each episode's own energy. A sample that the policy has left behind cannot either, because its likelihood
ratio is capped. And a mean action outside the action space is pulled back: out there every noisy action is clipped to
the same value, so no reward could do it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance
from torch.nn.functional import huber_loss

from lp_gym.agents.training.algorithms import ScheduledPPO

_MAX_LOG_RATIO = 1.0
_MAX_LOG_COST = 25.0
_LEVEL_WEIGHT = 0.1
_BOUND, _BOUND_WEIGHT = 1.1, 0.1
_UNIT_NOISE = 0.1  # The policy's gradient grows as 1/noise. It is scaled to what it would be at this noise.
_LOG_NORMALISER = 0.5 * math.log(2 * math.pi)


class Samples(NamedTuple):
    """Steps of a rollout, in which the copies of a step are neighbours."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probs: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor
    costs: torch.Tensor


class PairedPPO(ScheduledPPO):
    """It takes the keywords of SB3's PPO and logs what that does. settings.toml explains the other keywords.

    `scenarios` is how many equally wide scenarios lie side by side in the environment.
    """

    def __init__(
        self, *arguments: Any, copies: int, balance: float, huber_limit: float, scenarios: int = 1, **keywords: Any
    ) -> None:
        self.copies, self.balance, self.huber_limit, self.scenarios = copies, balance, huber_limit, scenarios
        super().__init__(*arguments, **keywords)

    # 1. Collect.

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        self.policy.set_training_mode(False)
        rollout_buffer.reset()
        in_float64 = np.zeros((4, n_rollout_steps, env.num_envs))  # Energies in real bits overflow float32.
        rollout_buffer.rewards, rollout_buffer.values, rollout_buffer.advantages, self._costs = in_float64
        callback.on_rollout_start()
        for n_steps in range(n_rollout_steps):
            self._costs[n_steps] = env.costs()
            actions, values, log_probs = self._explore(self._last_obs, np.flatnonzero(self._costs[n_steps]))
            clipped_actions = actions.clip(-1.0, 1.0)
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            rollout_buffer.add(self._last_obs, actions, rewards, self._last_episode_starts, values, log_probs)  # type: ignore[arg-type]
            self._last_obs, self._last_episode_starts = new_obs, dones
        self._estimate_advantages(rollout_buffer, dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    @torch.no_grad()
    def _explore(self, observations: Any, open_rows: Any) -> tuple[Any, torch.Tensor, torch.Tensor]:
        """Noisy actions, values and log probabilities. Rows with nothing to decide skip the network."""
        shape = self.rollout_buffer.actions.shape[1:]
        means, values, rows = torch.zeros(shape), torch.zeros(shape[0]), torch.from_numpy(open_rows)
        found = self._means_and_values(torch.from_numpy(observations).index_select(0, rows).to(self.device))
        means[rows], values[rows] = (each.cpu() for each in found)
        deviations = self._noise * torch.randn(shape)
        if self.copies % 2 == 0:
            deviations[1::2] = -deviations[::2]
        return (means + deviations).numpy(), values, self._log_prob(deviations)

    # 2. Estimate advantages. Arrays are (steps, rows).

    def _estimate_advantages(self, buffer: RolloutBuffer, dones: Any) -> None:
        buffer.values = -self._costs * np.exp(buffer.values.clip(-_MAX_LOG_COST, _MAX_LOG_COST))
        buffer.compute_returns_and_advantage(torch.zeros(self.n_envs), dones)  # SB3's generalised advantages.
        self._is_open = self._costs.reshape(self.n_steps, -1, self.copies).any(axis=2)

        # An episode's weight is its expected energy to the power −balance.
        expected = -buffer.values[0].reshape(self.scenarios, -1)
        usual = expected.mean(axis=1, keepdims=True) + 1e-30
        weights = ((expected / usual + 1e-4) ** -self.balance / usual).ravel()
        for weighted in (self._costs, buffer.values, buffer.returns):
            weighted *= weights
        buffer.advantages = self._centred(buffer.advantages * weights)

        # Advantages are scaled to about 1. Scenarios with the largest are scaled down towards the median.
        by_scenario = buffer.advantages.reshape(self.n_steps, self.scenarios, -1)
        steps = self.copies * self._is_open.reshape(self.n_steps, self.scenarios, -1).sum(axis=(0, 2))
        squares = np.square(by_scenario).sum(axis=(0, 2)) / np.maximum(steps, 1)
        by_scenario /= np.sqrt((squares + np.median(squares)) / 2 + 1e-24)[:, None]

    # 3. Update.

    def train(self) -> None:
        self.policy.set_training_mode(True)
        buffer, optimiser, logs = self.rollout_buffer, self.policy.optimizer, []
        self._update_learning_rate(optimiser)
        fields = buffer.observations, buffer.actions, buffer.log_probs, buffer.advantages, buffer.returns, self._costs
        columns = [torch.from_numpy(field).flatten(0, 1).float() for field in fields]
        num_batches = max(round(self.n_steps * self.n_envs / self.batch_size), 1)
        for _ in range(self.n_epochs):
            groups = np.random.permutation(np.flatnonzero(self._is_open))  # noqa: NPY002 (SB3 seeds this generator.)
            for batch in filter(len, np.array_split(groups, num_batches)):
                rows = torch.from_numpy((batch[:, None] * self.copies + np.arange(self.copies)).ravel())
                loss, log = self._loss(Samples(*(column.index_select(0, rows).to(self.device) for column in columns)))
                optimiser.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                norm = torch.nn.utils.clip_grad_norm_(optimiser.param_groups[0]["params"], self.max_grad_norm)
                if not norm.isfinite():
                    raise FloatingPointError("The gradient is not finite.")
                optimiser.step()
                logs.append(log)
            self._n_updates += 1
        self._record(logs)

    def _loss(self, samples: Samples) -> tuple[torch.Tensor, dict[str, float]]:
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        means, values = self._means_and_values(samples.observations)
        log_ratio = self._log_prob(samples.actions - means) - samples.log_probs
        ratio = log_ratio.clamp(-20.0, _MAX_LOG_RATIO).exp()
        gains = torch.min(samples.advantages * ratio, samples.advantages * ratio.clamp(1 - clip, 1 + clip))
        policy_loss = -gains.mean()

        errors = samples.costs * values.clamp(-_MAX_LOG_COST, _MAX_LOG_COST).exp() + samples.returns
        zeros = torch.zeros_like(errors)
        value_loss = huber_loss(errors, zeros, delta=self.huber_limit)
        if self.copies > 1:  # The critic's slope between copies counts for more than its level.
            slope_errors = self._centred(errors) / self._noise
            value_loss = _LEVEL_WEIGHT * value_loss + huber_loss(slope_errors, zeros, delta=self.huber_limit)

        bound_loss = (means - means.clamp(-_BOUND, _BOUND)).square().sum(dim=1).mean()
        loss = policy_loss * (self._noise / _UNIT_NOISE) + self.vf_coef * value_loss + _BOUND_WEIGHT * bound_loss
        change = log_ratio.detach().clamp(max=20.0)
        return loss, {
            "loss": loss.item(),
            "policy_gradient_loss": policy_loss.item(),
            "value_loss": value_loss.item(),
            "approx_kl": (change.expm1() - change).mean().item(),
            "clip_fraction": ((ratio - 1).abs() > clip).float().mean().item(),
        }

    # What the three parts share.

    @property
    def _noise(self) -> float:
        return math.exp(float(self.policy.log_std[0]))

    def _means_and_values(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        for_actor, for_critic = self.policy.mlp_extractor(observations)
        return self.policy.action_net(for_actor), self.policy.value_net(for_critic).flatten()

    def _log_prob(self, deviations: torch.Tensor) -> torch.Tensor:
        constant = deviations.shape[1] * (math.log(self._noise) + _LOG_NORMALISER)
        return -0.5 * (deviations / self._noise).square().sum(dim=1) - constant

    def _centred(self, values: Any) -> Any:
        """An array or a tensor, less its mean over the copies of each episode. A lone copy stays as it is."""
        if self.copies == 1:
            return values
        groups = values.reshape(*values.shape[:-1], -1, self.copies)
        return (groups - groups.mean(-1)[..., None]).reshape(values.shape)

    def _record(self, logs: list[dict[str, float]]) -> None:
        buffer = self.rollout_buffer
        figures = {name: sum(log[name] for log in logs) / len(logs) for name in logs[0]} if logs else {}
        figures["entropy_loss"] = -buffer.action_dim * (math.log(self._noise) + _LOG_NORMALISER + 0.5)
        figures["std"] = self._noise
        figures["explained_variance"] = explained_variance(buffer.values.ravel(), buffer.returns.ravel())
        for name, figure in figures.items():
            self.logger.record(f"train/{name}", figure)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
