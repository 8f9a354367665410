"""In every combination of a scenario's parts, the player takes the actions of a hand-written loop."""

import gymnasium
import numpy as np
import pytest
from combinations import combination
from gymnasium.wrappers import TransformAction, TransformObservation
from support import FAST

from lp_gym.envs import parallel_env
from lp_gym.evaluation.playing.player import Manner, Player

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rule(width):
    """Each number of an observation moves each of the actions."""

    def act(observation):
        places = np.outer(np.arange(1, observation.shape[-1] + 1), np.arange(1, width + 1))
        return np.sin(np.minimum(observation, 9) @ np.cos(places))

    return act


def assert_same_bits(env, player, expected):
    """`env` has just played an episode with seed 3, in which the `expected` bits were sent."""
    plain = env.unwrapped
    (actions,) = player.play(plain.session.world.episodes)
    plain.reset(seed=3)
    bits = [plain.step(action)[4]["bits"] for action in actions[: len(expected)]]
    np.testing.assert_allclose(bits, expected, rtol=1e-4, atol=1e-6 * plain.spaces.total_bits)


@pytest.mark.parametrize("seed", range(16))
def test_a_central_policy_plain_and_behind_wrappers(seed):
    plain = gymnasium.make(FAST, **combination(seed, own_laws=True)).unwrapped
    wrapped = TransformAction(TransformObservation(plain, np.sqrt, None), np.negative, None)
    act = rule(plain.spaces.action_size)
    for env, given in ((plain, None), (wrapped, wrapped)):
        observation, finished, bits = env.reset(seed=3)[0], False, []
        while not finished:
            observation, _, finished, _, info = env.step(act(observation))
            bits.append(info["bits"])
        assert_same_bits(env, Player("mine", act, plain, manner=Manner(True, seed % 2 == 0), env=given), bits)


@pytest.mark.parametrize("seed", [seed for seed in range(36) if combination(seed).keys() & {"phones", "num_phones"}])
def test_a_phones_policy_on_a_parallel_env(seed):
    pytest.importorskip("pettingzoo")
    env = parallel_env(**combination(seed, own_laws=True))
    act, observations, bits = rule(env.spaces.num_candidates), env.reset(seed=3)[0], []
    while env.agents:
        observations, *_, infos = env.step({agent: act(own) for agent, own in observations.items()})
        bits.append([info["bits"] for info in infos.values()])
    assert_same_bits(env.central, Player("mine", act, env.central, manner=Manner(None, seed % 2 == 0), env=env), bits)
