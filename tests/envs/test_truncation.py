"""The vector aids against the single wrapper, where a time limit cuts episodes."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import FAST, PROGRAM, RADIO

from lp_gym.envs import TrainingAids, VectorTrainingAids

STEPS = 24


def alone(env, seed, actions, mode):
    """The rewards and next observations of one row."""
    env.reset(seed=seed)
    steps, ended = [], False
    for action in actions:
        if ended:
            observation, ended = env.reset()[0], False
            if mode is AutoresetMode.NEXT_STEP:
                steps.append([0.0, *observation])
                continue
        observation, reward, terminated, truncated, _ = env.step(action)
        steps.append([reward, *observation])
        ended = terminated or truncated
    return steps


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("vectorized", ["vector_entry_point", "sync"])
@pytest.mark.parametrize(
    ("env_id", "limit", "aids"),
    [(FAST, 1, {}), (FAST, 4, {"shaping": False}), (RADIO, 3, {}), (PROGRAM, 9, {}), (PROGRAM, 5, {})],
)
def test_every_row_is_the_single_wrappers(env_id, limit, aids, vectorized, mode):
    keywords = {"vector_kwargs": {"autoreset_mode": mode}} if vectorized == "sync" else {"autoreset_mode": mode}
    envs = VectorTrainingAids(gymnasium.make_vec(env_id, 3, vectorized, max_episode_steps=limit, **keywords), **aids)
    actions = np.random.default_rng(0).uniform(-1, 1.5, (STEPS, *envs.action_space.shape))
    envs.reset(seed=[5, 6, 7])
    steps = []
    for action in actions:
        observations, rewards, terminated, truncated, info = envs.step(action)
        if "final_obs" in info:
            observations = np.where(info["_final_obs"][:, None], info["final_obs"], observations)
        steps.append(np.column_stack([rewards, observations]))
        if mode is AutoresetMode.DISABLED and (terminated | truncated).any():
            envs.reset(options={"reset_mask": terminated | truncated})
    single = TrainingAids(gymnasium.make(env_id, max_episode_steps=limit), **aids)
    for row in range(3):
        expected = alone(single, 5 + row, actions[:, row], mode)
        np.testing.assert_allclose(np.array(steps)[:, row], expected, rtol=1e-5, atol=1e-6)
