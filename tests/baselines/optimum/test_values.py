"""`Optimum` on arrays of any shape, and behind wrappers."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from support import CORRELATED, FAST, PROGRAM, RADIO

from lp_gym import InputError
from lp_gym.baselines import Optimum
from lp_gym.envs import DiscreteActions, TrainingAids, VectorDiscreteActions, VectorTrainingAids
from lp_gym.envs.through import Through


class Witness(gymnasium.Wrapper):
    """Notes what the plain environment showed and was asked."""

    def __init__(self, env):
        super().__init__(env)
        self.shown, self.asked = [], []

    def reset(self, **keywords):
        result = self.env.reset(**keywords)
        self._last = result[0]
        return result

    def step(self, action):
        self.shown.append(self._last)
        self.asked.append(action)
        result = self.env.step(action)
        self._last = result[0]
        return result


def random_steps(env, count):
    env.action_space.seed(0)
    shown, asked, observation = [], [], env.reset(seed=0)[0]
    for _ in range(count):
        shown.append(observation)
        asked.append(env.action_space.sample())
        observation, _, finished, *_ = env.step(asked[-1])
        observation = env.reset()[0] if finished else observation
    return np.array(shown), np.array(asked)


STACKS = {
    "aids": TrainingAids,
    "no features": lambda env: TrainingAids(env, features=False),
    "unordered": lambda env: TrainingAids(env, priority_order=False, dead_zone=False),
    "model-free": lambda env: TrainingAids(env, model_free=True),
    "discrete": lambda env: DiscreteActions(env, 4),
    "discrete outside": lambda env: DiscreteActions(TrainingAids(env), 9),
    "discrete inside": lambda env: wrappers.RecordEpisodeStatistics(TrainingAids(DiscreteActions(env))),
}


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (FAST, {"monomial_order": 3, "prefetch_slots": 3, "gain_history": 2, "action_units": "bits"}),
        (CORRELATED, {"prefetch_slots": 5, "num_candidates": 2}),
        (PROGRAM, {}),
        (RADIO, {"prefetch_slots": 3}),
    ],
)
def test_values_behind_our_wrappers_are_the_plain_ones(stack, env_id, keywords):
    witness = Witness(gymnasium.make(env_id, **keywords))
    shown, asked = random_steps(STACKS[stack](witness), 20)
    env, plain = STACKS[stack](gymnasium.make(env_id, **keywords)), Optimum(witness.unwrapped)
    wanted, optimum = plain.action_value(witness.shown, witness.asked), Optimum(env)
    rounding = 1e-6 * wanted.max()
    assert optimum.value(shown) == pytest.approx(plain.value(witness.shown), rel=2e-4, abs=rounding)
    assert optimum.action_value(shown, asked) == pytest.approx(wanted, rel=2e-4, abs=rounding)

    through = Through(env)
    assert through.outward(through.observations(shown)[0]) == pytest.approx(shown, abs=1e-3)
    assert through.inward(np.array(witness.shown), asked) == pytest.approx(np.array(witness.asked), abs=1e-5)


def test_vector_environments_and_plain_observations_behind_the_aids():
    plain = gymnasium.make_vec(FAST, 6)
    aided = VectorDiscreteActions(VectorTrainingAids(gymnasium.make_vec(FAST, 6)), 5)
    observations, features = plain.reset(seed=1)[0], aided.reset(seed=1)[0]
    everything = Optimum(plain).action_value(observations, np.ones(4))
    table = Optimum(aided).action_value(features[:, None], np.arange(5))
    assert table.shape == (6, 5) and table[:, 4] == pytest.approx(everything, rel=1e-5)
    assert Optimum(aided).action_value(observations, np.full(4, -1.0)) == pytest.approx(table[:, 0], rel=1e-4)


def test_leading_shapes_broadcast():
    env = gymnasium.make(FAST)
    (shown, asked), optimum = random_steps(env, 6), Optimum(env)
    assert optimum.value(shown.reshape(3, 1, 2, -1)).ravel() == pytest.approx(optimum.value(shown))
    singly = np.array([[optimum.action_value(state, action) for action in asked[:3]] for state in shown])
    assert optimum.action_value(shown[:, None], asked[:3]) == pytest.approx(singly)
    assert optimum.action_value(shown[0], asked[:3]) == pytest.approx(singly[0])
    assert optimum.value(shown[:0]).shape == (0,)
    with pytest.raises(InputError, match="broadcasts"):
        optimum.action_value(shown, asked[:4])


def test_other_wrappers_are_refused_for_what_they_change():
    plain = gymnasium.make(FAST)
    observation, action = plain.reset(seed=0)[0], np.full(4, 0.1, np.float32)
    rescaled = Optimum(wrappers.RescaleAction(plain, np.float32(0), np.float32(1)))
    assert rescaled.value(observation) == Optimum(plain).value(observation)
    with pytest.raises(InputError, match="RescaleAction changes the actions"):
        rescaled.action_value(observation, action)
    stacked, aided = wrappers.FrameStackObservation(plain, 2), TrainingAids(gymnasium.make(FAST))
    for env in (wrappers.NormalizeObservation(plain), wrappers.NormalizeObservation(aided), stacked):
        with pytest.raises(InputError, match="changes the observations"):
            Optimum(env).value(np.abs(env.reset(seed=0)[0]))
    with pytest.raises(InputError, match="not one that the training aids have shown"):
        Optimum(aided).value(2 * aided.reset(seed=0)[0])
    with pytest.warns(UserWarning, match="Witness may change"):
        Optimum(Witness(plain)).value(observation)
