"""Policies on a cell, against a hand-written loop over `parallel_env`."""

import gymnasium
import numpy as np
import pytest
from gymnasium import vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecNormalize
from support import CELL, RADIO

from lp_gym import InputError
from lp_gym.baselines import make_policy
from lp_gym.envs import parallel_env
from lp_gym.evaluation import evaluate
from lp_gym.evaluation.playing.player import Manner, Player

pytest.importorskip("pettingzoo")
pytestmark = pytest.mark.filterwarnings("ignore:Most bits must be late", "error:The policy")

SHORT = {"num_candidates": 2, "num_slots": 4, "prefetch_slots": 2}
EQUAL = SHORT | {"num_phones": 3}
# The air is so crowded that requests are cut, and so each phone's observations depend on the others.
CROWDED = EQUAL | {"radio": {}, "total_bits": 9e5, "phones": [{"radio": {"snr_db": snr}} for snr in (22, 15, 8)]}


class Hoarder:
    """It sends more the less it has got rid of so far."""

    def __init__(self, eagerness=1.0):
        self.eagerness = eagerness

    def reset(self):
        self.seen = 0.0

    def __call__(self, observation):
        self.seen += observation[:2]
        return np.tanh(self.eagerness * self.seen * observation[-1] + observation[3] - 1)


def looped(keywords, team):
    """An episode, and the actions that a team takes in it."""
    env, actions = parallel_env(**keywords), []
    observations, _ = env.reset(seed=5)
    for member in team.values():
        getattr(member, "reset", lambda: None)()
    while env.agents:
        actions.append({agent: team[agent](own) for agent, own in observations.items()})
        observations, *_ = env.step(actions[-1])
    return env.central, np.array([np.concatenate(list(each.values())) for each in actions])


def played(policy, central, **manner):
    return Player("mine", policy, central, manner=Manner(**manner)).play(central.session.world.episodes)[0]


def team_of(*members):
    return {f"phone_{number}": member for number, member in enumerate(members)}


@pytest.mark.parametrize("keywords", [EQUAL, CROWDED])
def test_each_member_of_a_team_plays_its_own_phone(keywords):
    team = team_of(Hoarder(0.5), Hoarder(2), Hoarder(5))
    central, expected = looped(keywords, team)
    np.testing.assert_allclose(played(dict(reversed(team.items())), central), expected, atol=1e-6)


def test_phones_share_a_policy_with_a_state_only_if_they_can_play_in_turn():
    central, expected = looped(EQUAL, team_of(Hoarder(), Hoarder(), Hoarder()))
    np.testing.assert_allclose(played(team_of(*[Hoarder()] * 3), central), expected, atol=1e-6)
    with pytest.raises(InputError, match="give each its own"):
        evaluate(parallel_env(**CROWDED), Hoarder(), episodes=2)


@pytest.mark.parametrize("batched", [None, True])
def test_a_phones_function_sees_its_traits(batched):
    def act(observation):
        return np.tanh(3 * observation[..., :2] * observation[..., -1:])

    central, expected = looped(CROWDED, team_of(act, act, act))
    np.testing.assert_allclose(played(act, central, batched=batched), expected, atol=1e-6)


def test_a_single_phones_model_sees_only_its_own_part_and_a_shared_one_the_traits_too():
    phones = parallel_env(**CROWDED)
    for env, size in ((gymnasium.make(RADIO, **SHORT), 6), (OnePhone(phones), 7)):
        model = PPO("MlpPolicy", env, seed=0, device="cpu")
        assert model.observation_space.shape == (size,)
        team = team_of(*[lambda own, model=model, size=size: model.predict(own[:size], deterministic=True)[0]] * 3)
        central, expected = looped(CROWDED, team)
        np.testing.assert_allclose(played(model, central, wrappers=False), expected, atol=1e-6)


def test_a_team_is_one_row_however_it_is_given():
    env, team = parallel_env(**EQUAL), team_of("conservative", Hoarder(), "no-prefetch")
    alone = gymnasium.make("LivePrefetch/Fast-v0", **SHORT)
    members = [make_policy(name, alone).predict for name in ("conservative", "no-prefetch")]

    class Central(Hoarder):
        def __call__(self, observation):
            first, second, third = observation.reshape(3, 6)
            return np.concatenate([members[0](first)[0], super().__call__(second), members[1](third)[0]])

    (result,) = [each for each in evaluate(env, team, episodes=6).results if not each.is_bound]
    named = evaluate(gymnasium.make(CELL, **EQUAL), {"mine": team, "seeds": [team, team], "one": Central()}, episodes=6)
    assert (result.policy, result.notes) == ("team", None)
    assert [named[name].energy for name in ("mine", "seeds #2", "one")] == pytest.approx([result.energy] * 3)


@pytest.mark.parametrize("names", [["phone_0", "phone_1"], ["phone_0", "phone_1", "phone_2", "rival"]])
def test_a_team_must_be_whole(names):
    with pytest.raises(InputError, match="each of phone_0 to phone_2"):
        evaluate(parallel_env(**EQUAL), dict.fromkeys(names, "conservative"), episodes=2)


def test_a_single_phones_agent_is_fitted_to_each_phone():
    from lp_gym.agents import load_agent

    totals = (10, 40)
    keywords = {"num_phones": 2, "phones": [{"total_bits": bits} for bits in totals], "action_units": "bits"}
    envs = [gymnasium.make("LivePrefetch/Fast-v0", total_bits=bits, action_units="bits") for bits in totals]
    agents = [load_agent("ppo").fitted_to(env) for env in envs]
    central, expected = looped(keywords, team_of(*[lambda own, a=a: a.predict(own[:10])[0] for a in agents]))
    np.testing.assert_allclose(played(load_agent("ppo"), central), expected, atol=1e-4)


class OnePhone(gymnasium.Env):
    """A user's own adapter, which is none of our environments."""

    def __init__(self, phones):
        self.observation_space, self.action_space = phones.observation_space("phone_0"), phones.action_space("phone_0")


class Rows(VecEnv):
    """Another, as SuperSuit builds them: it has no single environments to ask."""

    def __init__(self, one):
        super().__init__(3, one.observation_space, one.action_space)

    def get_attr(self, name, indices=None):
        return [None] * 3

    def refuse(self, *arguments):
        raise NotImplementedError

    reset = step_async = step_wait = close = set_attr = env_method = env_is_wrapped = refuse


@pytest.mark.parametrize("kind", [Rows, DummyVecEnv, SubprocVecEnv])
def test_a_model_may_have_been_trained_on_an_env_that_is_not_ours(kind):
    phones = parallel_env(**EQUAL)
    keywords = {"start_method": "fork"} if kind is SubprocVecEnv else {}
    rows = Rows(OnePhone(phones)) if kind is Rows else kind([lambda: OnePhone(phones)], **keywords)
    model = PPO("MlpPolicy", rows, seed=0, device="cpu")
    assert evaluate(phones, model, episodes=3) == evaluate(phones, model, episodes=3, wrappers=False)
    with pytest.warns(UserWarning, match="trained behind VecNormalize"):
        evaluate(phones, PPO("MlpPolicy", VecNormalize(rows), device="cpu"), episodes=2)
    if kind is not Rows:
        rows.close()


def test_wrappers_of_a_cell_are_not_lost_on_the_phones():
    from pettingzoo.utils import BaseParallelWrapper

    team, inside = team_of(*[lambda own: own[:2] - 1] * 3), parallel_env(**EQUAL)
    inside.central = gymnasium.wrappers.TransformObservation(inside.central, np.sqrt, None)
    rows = gymnasium.wrappers.vector.TransformObservation(gymnasium.make_vec(CELL, 2, **EQUAL), np.sqrt)
    for env in (BaseParallelWrapper(parallel_env(**EQUAL)), inside, rows):
        with pytest.raises(InputError, match="wrappers=False"):
            evaluate(env, team, episodes=2, wrappers=True if isinstance(env, vector.VectorEnv) else None)
        assert "without" in evaluate(env, team, episodes=2, wrappers=False)["team"].notes[0]
