"""Training on any mix of phones, prices, channels, tasks and estimates."""

import functools

import gymnasium
import numpy as np
import pytest
from combinations import combination
from support import CELL, FAST, GAMMA, TWO_STATES

from lp_gym import Scenario, agents
from lp_gym.agents.loading import agent_for
from lp_gym.agents.training import plays, validation
from lp_gym.agents.training.environment import Lane
from lp_gym.envs.aids import Aids, preprocessor_for
from lp_gym.envs.rollout import rollout
from lp_gym.envs.rules import Rules
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.view import state_of
from lp_gym.model.episodes import draw_episodes

NOISE, LATE, CPU = {"estimate": {"noise_db": 3}}, {"estimate": {"delay": 1}}, {"radio": {}, "cpu": {}}
NEAR_AND_FAR = {"phones": [{}, {"radio": {"snr_db": 14}}]}
DEAR_AND_CHEAP = {"phones": [{}, {"energy_coefficient": 3}]}


def lane_of(keywords, count, aids=None):
    scenario = Scenario(**{"channel": GAMMA} | keywords)
    return Lane(plays.Simulation(scenario, count), preprocessor_for(scenario, Spaces.of(scenario), aids or Aids()))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(16))
def test_any_combination_trains_validates_on_its_split_and_acts_without_its_scenario(seed, tmp_path, monkeypatch):
    splits = []

    def noting(scenario, rng, count):
        splits.append({phone.split for phone in scenario.phones})
        return draw_episodes(scenario, rng, count)

    monkeypatch.setattr(plays, "draw_episodes", noting)
    monkeypatch.setattr(validation, "_num_episodes", lambda *_: 16)
    monkeypatch.setattr("lp_gym.agents.training.trainer.plot_curve", lambda *_: None)
    keywords = combination(seed)
    env = gymnasium.make(CELL if Scenario(**keywords).is_cell else FAST, **keywords)
    agents.train(env, tmp_path, settings={"rollout": 64, "batch_size": 32, "timesteps": 100, "width": 4})
    assert splits[0] == {"train"} and splits[-1] == {"validation"} and {"test"} not in splits
    stored, observation = agents.load_agent(tmp_path), env.reset(seed=0)[0]
    assert 0 <= stored.about["validation_energy"] < np.inf
    assert stored.covers(env.unwrapped.scenario)
    assert stored.predict(observation)[0] in env.action_space
    np.testing.assert_array_equal(stored.predict(observation)[0], stored.fitted_to(env).predict(observation)[0])


@pytest.mark.parametrize(
    "keywords",
    [
        NOISE | {"prefetch_slots": 2, "channel": {"kind": "gamma", "shape": 4}},
        LATE | {"prefetch_slots": 3, "channel": TWO_STATES},
        NOISE | {"channel": TWO_STATES},
        LATE | {"radio": {}, "channel": TWO_STATES},
        CPU | {"prefetch_slots": 3, "total_bits": 6e5},
        CPU | NEAR_AND_FAR | NOISE | {"total_bits": 4e5},
        DEAR_AND_CHEAP | LATE | {"channel": TWO_STATES, "prefetch_slots": 2},
        {"num_phones": 2, "channel": TWO_STATES} | {"replay": {}},
    ],
)
def test_training_is_charged_on_average_what_the_environment_charges(keywords):
    def shares(state):
        return np.minimum(state.probabilities * state.gain[:, None], 0.9)

    lane, paid = lane_of(keywords, 8000), 0.0
    lane.begin(plays.Stream(0, np.random.default_rng(0)))
    while lane.steps_left:
        paid -= lane.send(shares(lane.view.state))
    rules, episodes = Rules.of(lane.scenario), draw_episodes(lane.scenario, np.random.default_rng(0), 8000)
    slots = rollout(rules, episodes, lambda world, _: 2 * shares(state_of(rules, world)).reshape(8000, -1) - 1)
    costs = sum(slot.outcome.bill.cost for slot in slots)
    error = (paid - costs).std() / np.sqrt(len(costs))
    assert abs((paid - costs).mean()) < 4 * error < 0.06 * costs.mean()
    assert paid.std() < costs.std()


@pytest.mark.parametrize(
    ("keywords", "aids"),
    [
        ({}, Aids()),
        ({}, Aids().switched(model_free=True)),
        (CPU, Aids()),
        (DEAR_AND_CHEAP, Aids()),
        (CPU | NEAR_AND_FAR, Aids()),
    ],
)
def test_aids_and_agents_see_only_the_estimate(keywords, aids, monkeypatch):
    def brightened(factor, *arguments):
        """Other true gains beneath the same estimates."""
        episodes = draw_episodes(*arguments)
        true = {"gains": episodes.gains * factor, "history": episodes.history * factor}
        return episodes._replace(**true, noise=episodes.noise / factor)

    def walk(factor):
        monkeypatch.setattr(plays, "draw_episodes", functools.partial(brightened, factor))
        lane, seen, paid = lane_of(keywords | NOISE | {"gain_history": 2}, 16, aids), [], []
        agent = agent_for("ppo", lane.scenario)
        plain = lane.play.begin(stream := plays.Stream(0, np.random.default_rng(0)))
        lane.begin(stream)
        seen.append(agent.predict(plain)[0])
        while lane.steps_left:
            seen += [lane.view.observations, 0.0 if aids.model_free else lane.costs()]
            paid.append(lane.send(np.full(lane.view.state.remaining.shape, 0.01)))
        return seen, np.array(paid)

    (seen, paid), (seen_again, paid_again) = walk(1), walk(4)
    np.testing.assert_equal(seen, seen_again)
    # Only where the optimum is exact does the reward, too, follow from the estimate.
    assert np.array_equal(paid, paid_again) == (not keywords and not aids.model_free)
