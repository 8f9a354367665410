"""From a run's settings to an SB3 model on its training environment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

from lp_gym.agents.family import Family
from lp_gym.agents.network import SetPolicy, policy_arguments
from lp_gym.agents.settings import Settings
from lp_gym.agents.training import algorithms
from lp_gym.agents.training.batches import EpisodeBatch, SideBySide, batches_of_family, batches_of_parts
from lp_gym.agents.training.decisions import Decisions
from lp_gym.agents.training.ppo import PairedPPO
from lp_gym.agents.training.soap import Soap
from lp_gym.agents.training.validation import Validation
from lp_gym.envs.aids import BasePreprocessor, Preprocessor, preprocessor_for
from lp_gym.envs.discrete import VectorDiscreteActions
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.envs.wrappers import VectorTrainingAids
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario


class Learner:
    """What a `Trainer` trains. A round is one fetch period in every row of the environment, `round_steps` in all.

    `about` is what a stored agent needs to act, beside its weights and its settings.
    """

    def __init__(
        self,
        scenario: Scenario,
        spaces: Spaces,
        settings: Settings,
        seed: int,
        family: Family | None = None,
        device: str = "cpu",
    ) -> None:
        largest, aids = family.largest() if family else scenario, settings.aids
        self._preprocessor = preprocessor_for(largest, Spaces.of(largest), aids)
        self.about = {"lens": preprocessor_for(scenario, spaces, aids).to_dict()}
        self._ladder = Ladder.of(scenario, settings.values["levels"]) if settings.algo == "dqn" else None
        if self._ladder is not None:
            self.about["ladder"] = self._ladder.to_dict()
        self.validation = Validation(scenario, aids, family, self._shares)

        def make_env(num_envs: int) -> Any:
            keywords: dict[str, Any] = {"action_units": spaces.action_units, "autoreset_mode": "SAME_STEP"}
            plain = LivePrefetchVectorEnv(num_envs, **keywords, **scenario.to_dict())
            aided = VectorTrainingAids(plain, **aids.to_dict())
            return aided if self._ladder is None else VectorDiscreteActions(aided, self._ladder.levels)

        env: Any
        if settings.values.get("update") == "paired" and not aids.model_free:
            env = _side_by_side(scenario, family, settings, self._preprocessor)
        else:
            env = decisions(make_env, scenario, settings)
        scenarios = settings.values["lanes"] if family else 1
        self.model = build_model(env, self._preprocessor, settings, seed, device, scenarios)
        self.round_steps: int = self.model.schedule.round_steps

    def _shares(self, batch: EpisodeBatch) -> Floats:
        """Those of the model's deterministic actions."""
        shown = batch.observations(self._preprocessor.spaces.num_candidates)
        parts = np.array_split(shown, -(-len(shown) // 2048))  # Small enough for the processor's cache.
        actions = np.concatenate([self.model.predict(part, deterministic=True)[0] for part in parts])
        return batch.shares(actions) if self._ladder is None else self._ladder.shares(batch.view.state, actions)


def decisions(make_env: Callable[[int], Any], scenario: Scenario, settings: Settings) -> Decisions:
    """A training environment of vector environments. `make_env` builds one with a given number of rows."""
    width = _episodes_at_once(scenario, settings, 1)
    return Decisions([make_env(width) for _ in range(settings.values.get("copies", 1))])


def build_model(
    env: Any, preprocessor: BasePreprocessor, settings: Settings, seed: int, device: str = "cpu", scenarios: int = 1
) -> Any:
    """The algorithm that the settings name, with an untrained policy for the preprocessor's features."""
    values, num_decisions = settings.values, preprocessor.spaces.num_slots - 1
    policy, policy_keywords = policy_arguments(settings, preprocessor)
    keywords = common_keywords(settings, env.num_envs * num_decisions, seed, device)
    model: Any
    if settings.algo != "ppo":
        keywords |= {name: values[name] for name in ("batch_size", "buffer_size")}
        keywords["learning_starts"] = keywords.pop("warm_up_rounds") * env.num_envs * num_decisions
        if settings.algo == "td3":
            policy = algorithms.UnsaturatedPolicy
        if settings.algo == "dqn":  # As in the other two, the target network moves a little after every update.
            keywords["target_update_interval"] = env.num_envs
        model = algorithms.OFF_POLICY[settings.algo](policy, env, policy_kwargs=policy_keywords, **keywords)
    elif values["update"] == "paired":
        keywords |= ppo_keywords(settings, env.num_envs, num_decisions)
        keywords |= {name: values[name] for name in ("copies", "balance", "huber_limit")}
        policy_keywords["optimizer_class"] = Soap
        model = PairedPPO(policy, env, policy_kwargs=policy_keywords, scenarios=scenarios, **keywords)
    else:
        keywords |= ppo_keywords(settings, env.num_envs, num_decisions)
        keywords |= _standard_buffer(env.scenario, settings, preprocessor)
        policy_keywords["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
        model = algorithms.ScheduledPPO(policy, env, policy_kwargs=policy_keywords, **keywords)
    if settings.aids.model_free:
        _measure_units(env, model.policy, num_decisions)
    model.set_logger(Logger(None, []))
    return model


def common_keywords(settings: Settings, round_steps: int, seed: int, device: str) -> dict[str, Any]:
    """Those of every algorithm, but for the policy's."""
    values = settings.values
    noise = {name: values[name] for name in ("noise_start", "noise_end") if name in values}
    schedule = algorithms.Schedule(values["timesteps"], round_steps, values["learning_rate"], **noise)
    return {"gamma": 1.0, "seed": seed, "device": device, "schedule": schedule, **settings.fixed}


def ppo_keywords(settings: Settings, num_envs: int, num_decisions: int) -> dict[str, Any]:
    """The settings under SB3's names. The batch size is the nearest that divides a round."""
    values, round_steps = settings.values, num_envs * num_decisions
    even_sizes = (size for size in range(2, round_steps + 1) if round_steps % size == 0)
    return {
        "n_steps": num_decisions,
        "batch_size": min(even_sizes, key=lambda size: abs(math.log(size / values["batch_size"]))),
        "n_epochs": values["epochs"],
        "gae_lambda": values["gae_lambda"],
        "clip_range": values["clip_range"],
        "vf_coef": values["value_weight"],
    }


def _episodes_at_once(scenario: Scenario, settings: Settings, batches: int) -> int:
    """How many distinct episodes each of so many batches holds. The number is even, to divide into minibatches."""
    rows = settings.values["rollout"] // (scenario.num_slots - 1 if settings.algo == "ppo" else 1)
    count: int = min(rows, 2**22 // episode_numbers(scenario)) // (settings.values.get("copies", 1) * batches)
    return max(count - count % 2, 2)


def _side_by_side(
    scenario: Scenario, family: Family | None, settings: Settings, largest: BasePreprocessor
) -> SideBySide:
    values, parts = settings.values, scenario.by_file()
    count = values["lanes"] if family else min(values["lanes"], len(parts))
    rows = values["copies"] * _episodes_at_once(family.largest() if family else scenario, settings, count)

    def batch_of(part: Scenario) -> EpisodeBatch:
        return EpisodeBatch(part, settings.aids, rows, values["copies"], values["jitter"])

    source = batches_of_family(family, count, batch_of) if family else batches_of_parts(parts, count, batch_of)
    return SideBySide(source, largest, count * rows)


def _standard_buffer(scenario: Scenario, settings: Settings, preprocessor: BasePreprocessor) -> dict[str, Any]:
    keywords = {name: settings.values[name] for name in ("copies", "balance")}
    if settings.aids.features and isinstance(preprocessor, Preprocessor) and not preprocessor.prices:
        draws = scenario.source.draw(np.random.default_rng(0), max(2**18 // episode_numbers(scenario), 1))
        order = scenario.monomial_order
        costs = draws.probabilities * (draws.sizes / scenario.total_bits) ** order
        keywords |= {"order": order, "unit": float(costs.sum() / draws.periods.sum()) ** (1 / order)}
    return {"rollout_buffer_class": algorithms.SharedEpisodeBuffer, "rollout_buffer_kwargs": keywords}


def _measure_units(env: Decisions, policy: Any, num_decisions: int) -> None:
    """Learn the units of energy and of gains, which a model-free learner is not told, from one round of play."""
    observations, energies = env.reset(), np.zeros(env.num_envs)
    if isinstance(policy, SetPolicy):
        policy.mlp_extractor.measure_gains(observations)
    for _ in range(num_decisions):
        energies -= env.step(np.zeros((env.num_envs, env.spaces.num_candidates), dtype=np.float32))[1]
    env.guess = lambda copy: np.full(copy.num_envs, energies.mean() or 1.0)
