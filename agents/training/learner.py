"""An SB3 model on its training environment, built from a run's settings and trained a few rounds at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from lp_gym.agents.family import Family
from lp_gym.agents.policies import policy_arguments
from lp_gym.agents.settings import Settings
from lp_gym.agents.training import sources
from lp_gym.agents.training.algorithms import Schedule, ScheduledPPO, ScheduledSAC, ScheduledTD3, UnsaturatedPolicy
from lp_gym.agents.training.experience import Decisions, SharedEpisodeBuffer, SharedEpisodes
from lp_gym.agents.training.lanes import Lanes
from lp_gym.agents.training.paired import PairedBuffer, PairedPPO
from lp_gym.agents.training.soap import Soap
from lp_gym.envs.aids import Preprocessor
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.wrappers import VectorTrainingAids
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario


class Learner:
    """`model` is the SB3 model. A round is one fetch period in every environment, `round_steps` steps in all."""

    def __init__(
        self,
        scenario: Scenario,
        action_units: str,
        settings: Settings,
        seed: int,
        family: Family | None = None,
        device: str = "cpu",
    ) -> None:
        self._scenario, self._settings, values = family.largest() if family else scenario, settings, settings.values
        self._parts = scenario.by_file()
        is_paired = values.get("update") == "paired"
        self._lanes = (values["lanes"] if family else min(values["lanes"], len(self._parts))) if is_paired else 1
        self._copies, decisions = values.get("copies", 1), self._scenario.num_slots - 1
        wanted = values["rollout"] // (decisions if settings.algo == "ppo" else 1)
        groups = min(wanted, 2**22 // episode_numbers(self._scenario)) // (self._copies * self._lanes)
        self._num_envs = self._lanes * self._copies * max(groups - groups % 2, 2)  # Even, to divide into batches.
        self.round_steps = self._num_envs * decisions

        #: The preprocessor whose spaces the model has.
        self.preprocessor = Preprocessor.of(self._scenario, Spaces.of(self._scenario), settings.aids)
        policy, policy_keywords = policy_arguments(settings, self.preprocessor)
        noise = {name: values[name] for name in ("noise_start", "noise_end") if name in values}
        schedule = Schedule(values["timesteps"], self.round_steps, values["learning_rate"], **noise)
        keywords: dict[str, Any] = {
            "policy_kwargs": policy_keywords,
            "gamma": 1.0,
            "seed": seed,
            "device": device,
            "schedule": schedule,
        }
        self.model: Any
        if is_paired:
            policy_keywords |= {"optimizer_class": Soap}
            self.model = PairedPPO(policy, self._lanes_env(family), **keywords, **self._paired_keywords(family))
        elif settings.algo == "ppo":
            policy_keywords |= {"optimizer_kwargs": {"eps": 1e-5, "fused": True}}
            self.model = ScheduledPPO(policy, self._env(action_units), **keywords, **self._standard_keywords())
        else:
            keywords |= {"batch_size": values["batch_size"], "buffer_size": values["buffer_size"]}
            keywords |= {"learning_starts": 4 * self.round_steps, "tau": 0.02}
            if settings.algo == "td3":
                keywords |= {"target_policy_noise": 0.05, "policy_delay": 8}
                self.model = ScheduledTD3(UnsaturatedPolicy, self._env(action_units), **keywords)
            else:
                self.model = ScheduledSAC(policy, self._env(action_units), ent_coef="auto_0.01", **keywords)
        self.model.set_logger(Logger(None, []))

    def learn(
        self, rounds: int, seed: int, report: Callable[[int], None], callback: BaseCallback | None = None
    ) -> bool:
        """Train on, and return whether the callback let it. All randomness comes from `seed`, so that a resumed run
        repeats an unbroken one."""
        model, relay = self.model, None if callback is None else _Relay(callback)
        model.set_random_seed(seed)
        model._last_obs = None
        for _ in range(rounds):
            steps = model.num_timesteps
            model.learn(self.round_steps, relay, reset_num_timesteps=False, log_interval=None)
            if relay and relay.stopped:
                model.num_timesteps = steps  # The round was cut short.
                return False
            model.logger.dump(model.num_timesteps)
            report(model.num_timesteps)
        return True

    def _env(self, action_units: str) -> Decisions:
        env = SharedEpisodes(self._num_envs, self._copies, action_units=action_units, **self._scenario.to_dict())
        return Decisions(VectorTrainingAids(env, **self._settings.aids.to_dict()))

    def _lanes_env(self, family: Family | None) -> Lanes:
        shape = self._settings.aids, self._lanes, self._num_envs // self._lanes, self._copies
        jitter = self._settings.values["jitter"]
        source = (
            sources.lanes_of_family(family, *shape) if family else sources.lanes_of_parts(self._parts, *shape, jitter)
        )
        return Lanes(source, self.preprocessor, self._num_envs)

    def _paired_keywords(self, family: Family | None) -> dict[str, Any]:
        return self._ppo_keywords(PairedBuffer, scenarios=self._lanes if family else 1)

    def _standard_keywords(self) -> dict[str, Any]:
        scenario, order, unit = self._scenario, self._scenario.monomial_order, None
        if self._settings.aids.features and scenario.radio is None:
            draws = scenario.source.draw(np.random.default_rng(0), max(2**18 // episode_numbers(scenario), 1))
            costs = draws.probabilities * (draws.sizes / scenario.total_bits) ** order
            unit = float(costs.sum() / draws.periods.sum()) ** (1 / order) or None
        return self._ppo_keywords(SharedEpisodeBuffer, order=order, unit=unit)

    def _ppo_keywords(self, buffer: type[Any], **buffer_keywords: Any) -> dict[str, Any]:
        values = self._settings.values
        even_sizes = (size for size in range(2, self.round_steps + 1) if self.round_steps % size == 0)
        return {
            "n_steps": self._scenario.num_slots - 1,
            "batch_size": min(even_sizes, key=lambda size: abs(math.log(size / values["batch_size"]))),
            "n_epochs": values["epochs"],
            "gae_lambda": values["gae_lambda"],
            "clip_range": values["clip_range"],
            "vf_coef": values["value_weight"],
            "rollout_buffer_class": buffer,
            "rollout_buffer_kwargs": {"copies": values["copies"], "balance": values["balance"], **buffer_keywords},
        }


class _Relay(BaseCallback):
    """Passes on what happens within a round. A run is many calls of `learn`, but a user's callback sees one."""

    def __init__(self, callback: BaseCallback) -> None:
        super().__init__()
        self._callback, self.stopped = callback, False

    def update_child_locals(self, locals_: dict[str, Any]) -> None:
        self._callback.update_locals(locals_)

    def _on_rollout_start(self) -> None:
        self._callback.on_rollout_start()

    def _on_step(self) -> bool:
        self.stopped = not self._callback.on_step()
        return not self.stopped

    def _on_rollout_end(self) -> None:
        self._callback.on_rollout_end()
