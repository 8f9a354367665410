import json

import gymnasium
import numpy as np
import pytest
from support import CELL, FAST, ROOT, TWO_STATES

from lp_gym import InputError
from lp_gym.baselines import make_policy, no_prefetch_energy, optimal_energy, policy_names
from lp_gym.cli import main
from lp_gym.envs import parallel_env
from lp_gym.evaluation import Evaluation, RecordRegret, VectorRecordRegret, evaluate

CASES = json.loads((ROOT / "tests" / "reference_cell.json").read_text())
SMALL = {"num_phones": 2, "sizes": [5, 3], "probabilities": [0.7, 0.3], "num_slots": 3, "prefetch_slots": 2}


def covers(result, energy):
    """Whether twice the interval of a result's energy holds it."""
    low, high = result.energy_ci
    return (
        result.energy - 2 * (result.energy - low) - 1e-4 * energy <= energy <= 2 * high - result.energy + 1e-4 * energy
    )


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_the_reference_cases(case):
    evaluation = evaluate(gymnasium.make(CELL, **case["scenario"]), ["no-prefetch", "replan"], episodes=200)
    bound, best = evaluation["non-causal"], case["optimal_energy"]
    assert covers(bound, np.clip(bound.energy, case["non_causal_energy"], best))
    assert covers(evaluation["replan"], np.clip(evaluation["replan"].energy, best, 1.01 * best))
    assert -1e-3 < evaluation["replan"].excess_ci[1] < 0.03
    if "no_prefetch_energy" in case:
        assert covers(evaluation["no-prefetch"], case["no_prefetch_energy"])


def test_waiting_on_independent_gains_is_scored_exactly():
    waiting = evaluate(gymnasium.make(CELL, **CASES[4]["scenario"]), "no-prefetch", episodes=60)["no-prefetch"]
    assert waiting.energy_ci == pytest.approx([CASES[4]["no_prefetch_energy"]] * 2)


@pytest.mark.parametrize(("slots", "prefetch"), [(1, 0), (1, 1), (4, 0), (4, 1), (3, 3), (6, 5)])
def test_one_phone_has_the_single_phones_energies(slots, prefetch):
    keywords = SMALL | {"num_phones": 1, "num_slots": slots, "prefetch_slots": prefetch, "channel": TWO_STATES}
    env = gymnasium.make(CELL, **keywords, action_units="bits", energy_coefficient=2)
    evaluation, phone = evaluate(env, ["no-prefetch", "optimal"], episodes=600), env.unwrapped.scenario.phone
    assert covers(evaluation["optimal"], optimal_energy(phone))
    assert covers(evaluation["no-prefetch"], no_prefetch_energy(phone))
    assert evaluation["optimal"].excess == pytest.approx(0, abs=0.03)


def test_the_energy_is_what_a_plain_loop_spends():
    keywords = {"num_phones": 3, "num_slots": 3, "prefetch_slots": 2, "channel": TWO_STATES}
    envs = gymnasium.make_vec(CELL, 20_000, **keywords)
    policy, (observations, _), spent = make_policy("conservative", envs), envs.reset(seed=1), 0.0
    for _ in range(3):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        spent -= rewards.mean()
    assert covers(evaluate(envs, policy, episodes=1000)["conservative"], spent)


class Pacer:
    """One phone's policy, with a state of its own and code for one observation alone."""

    def reset(self):
        self.best = 0.0

    def __call__(self, observation):
        *_, gain, _, _ = observation
        assert len(observation) == 6
        self.best = max(self.best, gain)
        return [gain / self.best - 1.2, -1.0]


class Central:
    def reset(self):
        self.phones = [Pacer(), Pacer()]
        for phone in self.phones:
            phone.reset()

    def __call__(self, observation):
        return np.concatenate([phone(own) for phone, own in zip(self.phones, observation.reshape(2, 6), strict=True)])


def test_one_phones_policy_scores_as_a_central_one_made_of_its_copies():
    evaluation = evaluate(gymnasium.make(CELL, **SMALL), [Pacer(), Central()], episodes=20)
    each, central = evaluation["Pacer"], evaluation["Central"]
    assert each.energy == central.energy
    assert "played by each" in each.notes[0] and central.notes is None


def test_a_policy_that_fits_neither_way_gets_both_causes():
    with pytest.raises(InputError, match=r"\(4,\), not \(3,\).*one phone.s too.*\(2,\), not \(3,\)"):
        evaluate(gymnasium.make(CELL, **SMALL), lambda observation: np.zeros(3), episodes=2)


def test_a_baseline_is_the_same_by_any_route():
    env = gymnasium.make(CELL, **SMALL)
    alone = make_policy("conservative", gymnasium.make(FAST, **{k: v for k, v in SMALL.items() if k != "num_phones"}))
    routes = {"name": "conservative", "cell": make_policy("conservative", env), "phone": alone}
    evaluation = evaluate(env, routes, episodes=20)
    assert len({evaluation[route].energy for route in routes}) == 1
    assert policy_names(env) == [*policy_names(env.unwrapped.scenario.phone), "replan"]


def test_replan_decides_for_each_cell_alone():
    envs = gymnasium.make_vec(CELL, 3)
    policy, (observations, _) = make_policy("replan", envs), envs.reset(seed=0)
    np.testing.assert_allclose(policy.predict(observations)[0][1], policy.predict(observations[1])[0], atol=1e-5)


def test_recorders_agree_with_evaluate():
    keywords = CASES[4]["scenario"]
    expected = evaluate(gymnasium.make(CELL, **keywords), "conservative", episodes=1000)["conservative"]
    envs = VectorRecordRegret(gymnasium.make_vec(CELL, 500, autoreset_mode="SAME_STEP", **keywords))
    policy, (observations, _), spent = make_policy("conservative", envs), envs.reset(seed=1), 0.0
    for _ in range(6):
        observations, rewards, *_ = envs.step(policy.predict(observations)[0])
        spent -= rewards.sum()
    result = envs.result()
    assert result.sampled_energy == pytest.approx(spent / 1000)
    assert result.excess == pytest.approx(expected.excess, abs=2 * np.ptp(expected.excess_ci))
    assert result.saving == pytest.approx(expected.saving, abs=2 * np.ptp(expected.saving_ci))
    assert envs.curve()["excess"].mean() == pytest.approx(result.excess, abs=0.02)


def test_pettingzoos_phones_are_scored_and_recorded():
    pytest.importorskip("pettingzoo")
    env, policy = parallel_env(**SMALL), lambda observation: np.array([-0.5, -1.0])
    central = evaluate(gymnasium.make(CELL, **SMALL), {"mine": policy}, episodes=20)
    assert evaluate(env, {"mine": policy}, episodes=20).to_dict() == central.to_dict()
    env.central, spent = RecordRegret(env.central), 0.0
    for seed in range(3):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations, rewards, *_ = env.step({agent: policy(own) for agent, own in observations.items()})
            spent -= rewards["phone_0"]
    assert env.central.result().sampled_energy == pytest.approx(spent / 3)


def test_the_commands_work_on_a_cell(tmp_path, capsys):
    cell = ["--set", "num_phones=2", "--set", "num_slots=3", "--set", "prefetch_slots=2"]
    files = [tmp_path / f"cell.{suffix}" for suffix in ("json", "csv", "html", "tex")]
    main(["benchmark", *cell, "--episodes", "10", "--by-slot", *(f"--out={file}" for file in files)])
    assert "means a phone" in capsys.readouterr().out
    stored = Evaluation.from_dict(json.loads(files[0].read_text()))
    assert (stored.env, stored.measure, list(stored)[-2:]) == (CELL, "excess", ["replan", "non-causal"])
    assert all("replan" in file.read_text(encoding="utf-8") for file in files)

    main(["play", *cell, "--policy", "no-prefetch", "--json", "--out", str(tmp_path / "cell.gif")])
    (played,) = json.loads(capsys.readouterr().out)["results"]
    last = played["slots"][-1]
    assert played["energy"] == pytest.approx(np.mean(np.divide(last["bits"], np.sqrt(last["gain"]))) ** 2)
    assert (tmp_path / "cell.gif").read_bytes().startswith(b"GIF")
