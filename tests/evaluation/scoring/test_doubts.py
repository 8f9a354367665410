"""What a result says when its figures cannot be taken at face value."""

import gymnasium
import numpy as np
import pytest
from support import CORRELATED, FAST, SLOW

import lp_gym
from lp_gym.evaluation import RecordRegret, evaluate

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
        lp_gym.Scenario(radio={"kind": "free-allowance"}, **tasks), ["no-prefetch", "optimal"], episodes=20
    )
    assert (found.measure, found["optimal"].regret, "next to nothing" in found.notes[0]) == ("saving", None, True)
    assert found["no-prefetch"].energy == pytest.approx(2e-9 * (0.6 * 1e4**2 + 0.4 * 5e3**2), rel=1e-2)
    assert found["optimal"].saving == pytest.approx(1, abs=1e-2)
