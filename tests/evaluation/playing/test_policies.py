"""Policies as people write them."""

import copy
import traceback

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import CELL, FAST, PROGRAM, SLOW, TRACE

from lp_gym import InputError, Scenario, baselines
from lp_gym.evaluation import evaluate


class Planner:
    """Keeps the optimal plan on itself in slot 1."""

    def __init__(self):
        self.plan = None

    def reset(self):
        self.plan = None

    def predict(self, observation):
        if self.plan is None:
            self.plan = (
                baselines.slow_plan(Scenario(), 20 * observation[:4], observation[6:] / observation[6:].sum()) / 4
            )
        return self.plan


def test_a_plan_kept_on_the_policy_is_optimal():
    assert evaluate(gymnasium.make(SLOW, action_units="bits"), Planner(), episodes=40)["Planner"].regret < 1e-9


def test_code_for_one_row_is_never_given_a_batch():
    class OneRow:
        def predict(self, observation, deterministic=True):
            return observation[..., 6:] / observation[..., 6:].max() * 0.5 - 1, None

    def in_batches(rows):
        return rows[:, 6:] / rows[:, 6:].max(axis=1, keepdims=True) * 0.5 - 1

    expected = evaluate(FAST, in_batches, episodes=50, batched=True).results[0].regret
    assert evaluate(FAST, OneRow(), episodes=50).results[0].regret == pytest.approx(expected)
    assert evaluate(FAST, in_batches, episodes=50).results[0].regret == pytest.approx(expected)
    with pytest.raises(InputError, match=r"IndexError.*takes one observation.*batched=True"):
        evaluate(FAST, lambda observation: observation[99], episodes=2)


@pytest.mark.parametrize("size", [4, 16])
def test_on_a_cell_too_a_function_may_need_the_axis_of_a_batch(size):
    def in_batches(rows):
        return np.full((len(rows[:, 0]), size), -0.8)

    cell = "LivePrefetch/Cell-v0"
    found, wanted = (evaluate(cell, in_batches, episodes=3, batched=each).results[0] for each in (None, True))
    assert found.energy == pytest.approx(wanted.energy)


@pytest.mark.parametrize("batched", [None, True])
def test_a_recurrent_policy_starts_afresh_in_each_episode(batched):
    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            rows = np.atleast_2d(observation)
            assert episode_start.all() == (state is None)
            steps = np.zeros(len(rows)) if state is None else state + 1
            return np.where(steps == 6, 1.0, -1.0)[:, None], steps

    tasks = {"a": {"size": 0, "next": "b"}, "b": {"size": 2, "next": "c"}, "c": {"size": 3}}
    env = gymnasium.make(PROGRAM, program={"tasks": tasks, "start": "a"}, channel={"kind": "constant"})
    found = evaluate(env, Recurrent(), episodes=3, batched=batched).results[0]
    assert found.energy_by_slot == pytest.approx([0, 9, 0, 0, 4])


def test_a_policys_own_exception_keeps_its_traceback(cli, tmp_path, monkeypatch):
    def broken(observation):
        return {}["missing"]

    with pytest.raises(InputError, match="KeyError") as caught:
        evaluate(SLOW, broken, episodes=2)
    assert 'return {}["missing"]' in "".join(traceback.format_exception(caught.value))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.py").write_text("def act(observation):\n    return 1 / 0\n")
    status, _, errors = cli("benchmark", "--policy", "faulty:act", "--episodes", 2)
    assert status == 2 and 'faulty.py", line 2, in act' in errors


def test_a_policy_that_learns_while_it_is_scored_is_pointed_out():
    calls = []

    def learner(observation):
        calls.append(observation)
        return np.full(4, -1 / len(calls) ** 0.2)

    with pytest.warns(UserWarning, match="seems to learn"):
        evaluate(FAST, learner, episodes=300)


def test_sampled_actions_are_seeded_and_match_a_plain_loop():
    env = gymnasium.make(SLOW, sizes=[10], probabilities=[1])
    model, state = PPO("MlpPolicy", env, seed=0, device="cpu"), torch.random.get_rng_state()
    first, second = (evaluate(env, model, episodes=4000, deterministic=False).results[0] for _ in range(2))
    assert first == second and torch.equal(state, torch.random.get_rng_state())
    rows = gymnasium.make_vec(SLOW, 20_000, sizes=[10], probabilities=[1])
    observations, energy = rows.reset(seed=0)[0], 0.0
    for _ in range(5):
        observations, rewards, *_ = rows.step(model.predict(observations, deterministic=False)[0])
        energy -= rewards.mean()
    assert first.energy == pytest.approx(energy, rel=0.03)
    assert first.energy > 1.3 * evaluate(env, model, episodes=2).results[0].energy


def test_an_envs_validation_split_is_kept():
    splits = [
        evaluate(gymnasium.make(TRACE, split=split), "random", episodes=2).scenario["split"]
        for split in ("train", "validation")
    ]
    assert splits == ["test", "validation"]


def test_a_policy_that_states_its_form_is_asked_once():
    class Broken:
        observation_space, calls = gymnasium.make(FAST).observation_space, 0

        def predict(self, observation):
            self.calls += 1
            raise KeyError("mine")

    with pytest.raises(InputError, match="KeyError"):
        evaluate(CELL, policy := Broken(), episodes=2, batched=True)
    assert policy.calls == 1


def test_a_reset_is_called_if_its_signature_allows():
    class Optional(Planner):
        def reset(self, seed=None, *others, **keywords):
            self.plan = None

    class Required(Planner):
        def reset(self, *, seed):
            raise AssertionError

    env = gymnasium.make(SLOW, action_units="bits")
    assert evaluate(env, Optional(), episodes=4)["Optional"].regret < 1e-9
    with pytest.warns(UserWarning, match="needs arguments"):
        evaluate(env, Required(), episodes=2)


def test_a_copy_foretells_the_next_gain_and_a_branch_does_not_as_the_manual_says():
    coin = {"kind": "markov", "gains": [0.5, 2], "transitions": [[0.5, 0.5], [0.5, 0.5]]}
    keywords = {"sizes": [6], "probabilities": [1], "num_slots": 2, "prefetch_slots": 1, "channel": coin}
    env, second = gymnasium.make(FAST, **keywords), gymnasium.make(FAST, **keywords)
    second.reset(seed=1)

    def copied(observation):
        return copy.deepcopy(env)

    def branched(observation):
        second.reset(options={"observation": observation})
        return second

    def share_foreseen(model_of):
        hits = []
        for seed in range(100):
            observation, _ = env.reset(seed=seed)
            hits.append(model_of(observation).step([-1])[0][2] == env.step([-1])[0][2])
        return np.mean(hits)

    assert share_foreseen(copied) == 1 and share_foreseen(branched) == pytest.approx(0.5, abs=0.15)
