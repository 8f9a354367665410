"""`RegretCallback`: regret in Stable-Baselines3's log."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from lp_gym.agents.training.environment import TrainingEnv
from lp_gym.evaluation import Result, evaluate
from lp_gym.model import checks
from lp_gym.model.checks import InputError


class RegretCallback(BaseCallback):
    """Scores an SB3 model's deterministic policy as it trains, and logs that as `eval/regret`.

    The parts go in `eval/regret_timing`, `eval/regret_choice` and `eval/regret_demand`. Where no optimum is known,
    the figure is `eval/excess` or `eval/saving`, on the validation split. Training goes as it would without it.

    Args:
        every: The steps between scores, counted over all environments. The end of training is scored too.
        episodes: How many to score on. They are the same each time.
        seed: Draws them. The default is not `evaluate`'s, which leaves those episodes unseen for a final score.
        env: A function that builds the environment to score on, with the wrappers of training; or that environment.
            The default is to borrow the model's own. Under `lp_gym.agents.train`, which keeps its own to itself, give
            one behind the same `TrainingAids`.

    Attributes:
        results: The `Result` of each score so far, by the steps taken before it.

    Raises:
        InputError: An argument is out of range, or `env` is needed.

    Example:
        >>> from stable_baselines3 import PPO
        >>> callback = RegretCallback(every=128, episodes=20)
        >>> _ = PPO("MlpPolicy", "LivePrefetch/Slow-v0", n_steps=64, device="cpu").learn(192, callback)
        >>> list(callback.results)
        [128, 192]
    """

    def __init__(self, every: int = 10_000, *, episodes: int = 1000, seed: int = 777, env: Any = None) -> None:
        super().__init__()
        self.every, self.episodes = checks.whole("every", every, 1), checks.whole("episodes", episodes, 2)
        self.seed, self.env = checks.whole("seed", seed, 0), env
        self.results: dict[int, Result] = {}
        self._next = self.every

    def _on_training_start(self) -> None:
        if self.env is None and isinstance(self.training_env, TrainingEnv):
            raise InputError("Under train, give RegretCallback an environment: env=TrainingAids(gymnasium.make(...)).")
        self._next = self.model.num_timesteps + self.every

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._next:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        steps, env = self.model.num_timesteps, self.training_env if self.env is None else self.env
        # `evaluate` compares the wrappers that a model was trained behind, and `train` does not show its own.
        policy = self.model.policy if isinstance(self.training_env, TrainingEnv) else self.model
        evaluation = evaluate(
            env, {"model": policy}, episodes=self.episodes, seed=self.seed, split="validation", wrappers=True
        )
        result = self.results[steps] = evaluation["model"]
        self.logger.record(f"eval/{evaluation.measure}", getattr(result, evaluation.measure))
        for cause, part in (result.regret_by_cause or {}).items():
            self.logger.record(f"eval/regret_{cause}", part)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
        self._next = (steps // self.every + 1) * self.every
