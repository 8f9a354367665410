"""What a result says when its figures cannot be taken at face value."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from support import CORRELATED, FAST, SLOW

import lp_gym
from lp_gym.baselines import optimal_energy
from lp_gym.baselines.cell.bound import non_causal_bound
from lp_gym.evaluation import RecordRegret, VectorRecordRegret, evaluate
from lp_gym.evaluation.scoring import reference

TASKS = {"sizes": [9, 4], "probabilities": [0.7, 0.3]}


def test_a_fade_too_rare_to_be_sampled_is_noted_in_every_form(tmp_path):
    chain = {"kind": "markov", "gains": [1e-8, 1], "transitions": [[0.5, 0.5], [1e-7, 1 - 1e-7]]}
    found = evaluate(lp_gym.Scenario(channel=chain, **TASKS), "no-prefetch", episodes=300)
    assert found["no-prefetch"].energy == pytest.approx((0.7 * 81 + 0.3 * 16) * 21, rel=0.1)
    assert "Believe the energy" in found["no-prefetch"].notes[0]
    assert "Believe the energy" in " ".join(repr(found).split())
    for suffix in ("json", "csv", "html", "tex", "md"):
        found.save(tmp_path / f"result.{suffix}")
        assert "Believe the energy" in (tmp_path / f"result.{suffix}").read_text(encoding="utf-8")


def test_episodes_that_cost_more_than_the_laws_allow_are_noted():
    env = RecordRegret(gymnasium.make(FAST, **TASKS))
    for _ in range(100):
        env.reset(options={"gains": [0.1] * 5})
        for _ in range(5):
            env.step(np.full(2, -1.0))
    assert "Believe the sampled energy" in env.result().notes[0] and "Reset options" in env.result().notes[1]


@pytest.mark.parametrize("env_id", [SLOW, FAST, CORRELATED])
def test_chance_alone_brings_no_note(env_id):
    for seed in range(3):
        assert evaluate(env_id, ["no-prefetch", "most-likely", "optimal"], episodes=400, seed=seed).notes == []


class FreeAllowance(lp_gym.EnergyLaw):
    def energy(self, bits, gain):
        return 1e-9 * np.maximum(bits - 3e4, 0) ** 2 / gain


def test_no_regret_is_claimed_against_an_optimum_that_is_free():
    lp_gym.register_radio("free-allowance", FreeAllowance)
    tasks = {"sizes": [8e4, 7e4], "probabilities": [0.6, 0.4], "prefetch_slots": 3}
    found = evaluate(
        lp_gym.Scenario(radio={"kind": "free-allowance"}, **tasks), ["no-prefetch", "optimal"], episodes=30
    )
    assert (found.measure, found["optimal"].regret, "next to nothing" in found.notes[0]) == ("saving", None, True)
    assert found["no-prefetch"].energy == pytest.approx(2e-9 * (0.6 * 1e4**2 + 0.4 * 5e3**2), rel=1e-2)
    assert found["optimal"].saving == pytest.approx(1, abs=1e-2)


RARE_FADE = {"kind": "markov", "gains": [1e-6, 1], "transitions": [[0.8, 0.2], [1e-5, 1 - 1e-5]]}
RARE_TASK = {"sizes": [1, 1000], "probabilities": [1 - 1e-5, 1e-5], "prefetch_slots": 2}


@pytest.mark.parametrize("rare", [TASKS | {"channel": RARE_FADE}, RARE_TASK])
def test_a_sample_that_has_missed_what_costs_most_is_marked(rare):
    envs = VectorRecordRegret(gymnasium.make_vec(SLOW, 40, **rare))
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(np.zeros((40, 2)))
    in_a_cell = evaluate(gymnasium.make(SLOW, num_phones=2, **rare), "most-likely", episodes=40)
    assert envs.result().heavy_tail and "fewer deep fades or large tasks" in envs.result().notes[0]
    assert in_a_cell["most-likely"].heavy_tail and "fewer deep fades or large tasks" in in_a_cell.notes[0]


def test_a_cell_of_one_has_its_phones_exact_optimum():
    keywords = TASKS | {"channel": RARE_FADE}
    found = evaluate(gymnasium.make(SLOW, num_phones=1, **keywords), "optimal", episodes=40)["optimal"]
    assert found.energy == pytest.approx(optimal_energy(lp_gym.Scenario(**keywords)), rel=1e-3)
    assert found.excess == found.regret == pytest.approx(0, abs=1e-3)


def test_a_bound_that_has_not_converged_says_so(monkeypatch):
    def stopped_early(*arguments):
        bound = non_causal_bound(*arguments)
        return bound._replace(expected=0.8 * bound.expected, real=0.8 * bound.real, gap=0.2 * bound.expected)

    env = gymnasium.make(FAST, num_phones=2, num_slots=2, prefetch_slots=1, **TASKS)
    assert evaluate(env, "no-prefetch", episodes=40).notes == []
    monkeypatch.setattr(reference, "non_causal_bound", stopped_early)
    assert "too low by up to 20.0%" in evaluate(env, "no-prefetch", episodes=40).notes[0]


def test_a_few_episodes_are_noted():
    assert evaluate(FAST, "no-prefetch", episodes=3).notes[0].startswith("With only 3 episodes")


def test_two_runs_of_a_replay_get_students_interval():
    rows = [
        {"run": run, "period": run, "candidate": name, "probability": chance, "size": 10, "ran": name == run}
        for run in "ab"
        for name, chance in (("a", 0.9), ("b", 0.1))
    ]
    env = gymnasium.make(SLOW, replay=pd.DataFrame(rows).assign(split="test"), split="test")
    # It saves 75% on the run whose task it sent, and loses 25% on the other.
    result = evaluate(env, "most-likely", episodes=2)["most-likely"]
    assert (result.saving, *result.saving_ci) == pytest.approx((0.25, 0.25 - 12.706 * 0.5, 1), abs=1e-3)


def test_a_row_says_that_it_skipped_the_wrappers():
    env = gymnasium.wrappers.TransformAction(gymnasium.make(FAST), lambda action: action / 2, None)
    found = evaluate(env, "optimal", episodes=40)
    assert "optimal (see note)" in repr(found) and "without TransformAction" in " ".join(repr(found).split())
    assert "without TransformAction" in found.to_dataframe().loc["optimal", "policy_notes"]
