"""From a run's settings to an SB3 model on its training environment."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger

from lp_gym.agents.family import Family
from lp_gym.agents.network import SetPolicy, policy_arguments
from lp_gym.agents.settings import Settings
from lp_gym.agents.training import algorithms
from lp_gym.agents.training.environment import Lane, TrainingEnv
from lp_gym.agents.training.plays import Copies, Simulation, Stream
from lp_gym.agents.training.ppo import PairedPPO
from lp_gym.agents.training.soap import Soap
from lp_gym.agents.training.validation import Validation
from lp_gym.envs.aids import BasePreprocessor, Preprocessor, preprocessor_for
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.vector import LivePrefetchVectorEnv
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
        values, preprocessor = settings.values, preprocessor_for(scenario, spaces, settings.aids)
        self.about = {"lens": preprocessor.to_dict()}
        if settings.algo == "dqn":
            ladder = Ladder.of(scenario, values["levels"])
            preprocessor, self.about["ladder"] = dataclasses.replace(preprocessor, ladder=ladder), ladder.to_dict()
        self.validation = Validation(scenario, preprocessor, family, self._shares)
        if values.get("update") == "paired" and not settings.aids.model_free:
            self._env = _on_the_rules(scenario, family, settings)
        else:
            make_env = functools.partial(LivePrefetchVectorEnv, action_units=spaces.action_units, **scenario.to_dict())
            self._env = on_vector_envs(make_env, scenario, preprocessor, settings)
        self.model = build_model(self._env, settings, seed, device, values["lanes"] if family else 1)
        self.round_steps: int = self.model.schedule.round_steps

    def _shares(self, lane: Lane) -> Floats:
        """Those of the model's deterministic actions."""
        shown = lane.observations(self._env.preprocessor.spaces.num_candidates)
        parts = np.array_split(shown, -(-len(shown) // 2048))  # Small enough for the processor's cache.
        return lane.shares(np.concatenate([self.model.predict(part, deterministic=True)[0] for part in parts]))


def on_vector_envs(
    make_env: Callable[..., Any], scenario: Scenario, preprocessor: BasePreprocessor, settings: Settings
) -> TrainingEnv:
    """A training environment that plays in the plain vector environments which `make_env` builds."""
    rows, copies = _episodes_at_once(scenario, settings, 1), settings.values.get("copies", 1)
    play = Copies([make_env(num_envs=rows, autoreset_mode="SAME_STEP") for _ in range(copies)])
    lane = Lane(play, preprocessor, is_paired=settings.values.get("update") == "paired")
    return TrainingEnv(lambda rng: [lane], preprocessor, play.count)


def _on_the_rules(scenario: Scenario, family: Family | None, settings: Settings) -> TrainingEnv:
    """Each rollout has fresh scenarios of a family, or distinct files of a set. Their units make them count alike."""
    values, parts, largest = settings.values, scenario.by_file(), family.largest() if family else scenario
    count = values["lanes"] if family else min(values["lanes"], len(parts))
    rows = values["copies"] * _episodes_at_once(largest, settings, count)

    def lane_of(part: Scenario) -> Lane:
        play = Simulation(part, rows, values["copies"], values["jitter"])
        lane = Lane(play, preprocessor_for(part, Spaces.of(part), settings.aids))
        lane.unit = _typical_cost(lane, 32 if family else 4096)
        return lane

    lane_of_file = functools.cache(lambda number: lane_of(parts[number]))

    def next_lanes(rng: np.random.Generator) -> list[Lane]:
        if family:
            return [lane_of(family.draw(rng)) for _ in range(count)]
        return [lane_of_file(number) for number in rng.choice(len(parts), count, replace=False).tolist()]

    return TrainingEnv(next_lanes, preprocessor_for(largest, Spaces.of(largest), settings.aids), count * rows)


def _typical_cost(lane: Lane, episodes: int) -> float:
    """The mean cost of waiting at the start of that many episodes. A cell has one lane, and needs no unit."""
    if lane.rewards is None:
        return 1.0
    sample = Simulation(lane.scenario, int(np.clip(2**20 // episode_numbers(lane.scenario), 1, episodes)))
    sample.begin(Stream(0, np.random.default_rng(0)))
    return float(lane.guess(sample.state()).mean()) or lane.rewards.typical_energy


def build_model(env: TrainingEnv, settings: Settings, seed: int, device: str = "cpu", scenarios: int = 1) -> Any:
    """The algorithm that the settings name, with an untrained policy for the environment's features."""
    values, num_decisions = settings.values, env.preprocessor.spaces.num_slots - 1
    round_steps = env.num_envs * num_decisions
    policy, policy_keywords = policy_arguments(settings, env.preprocessor)
    noise = {name: values[name] for name in ("noise_start", "noise_end") if name in values}
    schedule = algorithms.Schedule(values["timesteps"], round_steps, values["learning_rate"], **noise)
    keywords = {"gamma": 1.0, "seed": seed, "device": device, "schedule": schedule, **settings.fixed}
    model: Any
    if settings.algo != "ppo":
        keywords |= {name: values[name] for name in ("batch_size", "buffer_size")}
        keywords["learning_starts"] = keywords.pop("warm_up_rounds") * round_steps
        if settings.algo == "td3":
            policy = algorithms.UnsaturatedPolicy
        if settings.algo == "dqn":  # As in the other two, the target network moves a little after every update.
            keywords["target_update_interval"] = env.num_envs
        model = algorithms.OFF_POLICY[settings.algo](policy, env, policy_kwargs=policy_keywords, **keywords)
    elif values["update"] == "paired":
        keywords |= _ppo_keywords(settings, round_steps, num_decisions)
        keywords |= {name: values[name] for name in ("copies", "balance", "huber_limit")}
        policy_keywords["optimizer_class"] = Soap
        model = PairedPPO(policy, env, policy_kwargs=policy_keywords, scenarios=scenarios, **keywords)
    else:
        keywords |= _ppo_keywords(settings, round_steps, num_decisions)
        keywords |= _standard_buffer(env.get_attr("scenario", 0)[0], settings, env.preprocessor)
        policy_keywords["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}
        model = algorithms.ScheduledPPO(policy, env, policy_kwargs=policy_keywords, **keywords)
    if settings.aids.model_free:
        _measure_units(env, model.policy, num_decisions)
    model.set_logger(Logger(None, []))
    return model


def _ppo_keywords(settings: Settings, round_steps: int, num_decisions: int) -> dict[str, Any]:
    """The settings under SB3's names. The batch size is the nearest that divides a round."""
    values = settings.values
    even_sizes = (size for size in range(2, round_steps + 1) if round_steps % size == 0)
    return {
        "n_steps": num_decisions,
        "batch_size": min(even_sizes, key=lambda size: abs(math.log(size / values["batch_size"]))),
        "n_epochs": values["epochs"],
        "gae_lambda": values["gae_lambda"],
        "clip_range": values["clip_range"],
        "vf_coef": values["value_weight"],
    }


def _episodes_at_once(scenario: Scenario, settings: Settings, lanes: int) -> int:
    """How many distinct episodes each of so many lanes holds. The number is even, to divide into minibatches."""
    rows = settings.values["rollout"] // (scenario.num_slots - 1 if settings.algo == "ppo" else 1)
    count: int = min(rows, 2**22 // episode_numbers(scenario)) // (settings.values.get("copies", 1) * lanes)
    return max(count - count % 2, 2)


def _standard_buffer(scenario: Scenario, settings: Settings, preprocessor: BasePreprocessor) -> dict[str, Any]:
    keywords = {name: settings.values[name] for name in ("copies", "balance")}
    if settings.aids.features and isinstance(preprocessor, Preprocessor) and not preprocessor.prices:
        draws = scenario.source.draw(np.random.default_rng(0), max(2**18 // episode_numbers(scenario), 1))
        order = scenario.monomial_order
        costs = draws.probabilities * (draws.sizes / scenario.total_bits) ** order
        keywords |= {"order": order, "unit": float(costs.sum() / draws.periods.sum()) ** (1 / order)}
    return {"rollout_buffer_class": algorithms.SharedEpisodeBuffer, "rollout_buffer_kwargs": keywords}


def _measure_units(env: TrainingEnv, policy: Any, num_decisions: int) -> None:
    """Learn the units of energy and of gains, which a model-free learner is not told, from one round of play."""
    observations, energies = env.reset(), np.zeros(env.num_envs)
    if isinstance(policy, SetPolicy):
        policy.mlp_extractor.measure_gains(observations)
    for _ in range(num_decisions):
        energies -= env.step(np.zeros((env.num_envs, env.preprocessor.spaces.num_candidates), dtype=np.float32))[1]
    env.lanes[0].guess = lambda state: np.full(env.num_envs, energies.mean() or 1.0)
