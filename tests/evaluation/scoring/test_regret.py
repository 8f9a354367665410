import tracemalloc

import gymnasium
import numpy as np
import pytest
from support import CORRELATED, FAST, GAMMA, PROGRAM, SLOW, TRACE, TWO_STATES

from lp_gym import Scenario, baselines
from lp_gym.evaluation import evaluate
from lp_gym.evaluation.scoring import intervals

FIXED = {"sizes": [6, 4], "probabilities": [0.7, 0.3]}


def test_regret_by_slot_worked_by_hand():
    env = gymnasium.make(SLOW, sizes=[6], probabilities=[1], num_slots=3, prefetch_slots=1)
    evaluation = evaluate(env, {"late": lambda observation: [-1]}, episodes=5)
    late = evaluation["late"]
    # The optimum costs 3 × 2² = 12. Skipping slot 1 leaves 2 × 3² = 18, and skipping slot 2 leaves 6² = 36.
    assert late.regret_by_slot == pytest.approx([0.5, 1.5, 0])
    assert late.regret_by_phase == pytest.approx({"prefetch": 0.5, "demand": 1.5})
    assert (late.energy, late.sampled_energy, late.regret, *late.regret_ci) == pytest.approx((36, 36, 2, 2, 2))
    assert late.gain_db == pytest.approx(10 * np.log10(18 / 36))
    assert late.bits_by_gain == {"gain": [1], "bits": [0], "optimal_bits": [pytest.approx(2)]}


def test_the_papers_setting():
    evaluation = evaluate(FAST, ["optimal", "conservative", "full-prefetch"], episodes=10_000)
    assert np.abs(evaluation["optimal"].regret_ci).max() < 2e-5
    conservative, bound = evaluation["conservative"], evaluation["non-causal"]
    assert np.abs(np.subtract(conservative.regret_ci, conservative.regret)).max() < 3e-4
    assert conservative.regret == pytest.approx(0.006, rel=0.1)  # From an independent solver, like the next.
    assert bound.regret == pytest.approx(-0.007, rel=0.1)
    assert (bound.is_bound, conservative.is_bound) == (True, False)
    assert not evaluation["full-prefetch"].heavy_tail  # Its cost grows as 1/g, but deep fades are drawn on purpose.


@pytest.mark.parametrize("env_id", [CORRELATED, PROGRAM])
@pytest.mark.parametrize(("slots", "early"), [(4, 3), (5, 2), (3, 0), (3, 3), (1, 1)])
def test_summed_advantages_agree_with_sampled_energy_and_rank_the_policies(env_id, slots, early):
    env = gymnasium.make(env_id, channel=TWO_STATES, num_slots=slots, prefetch_slots=early, monomial_order=2.5)
    evaluation = evaluate(env, episodes=1500)
    for result in evaluation.results:
        assert abs(result.energy - result.sampled_energy) < 1.3 * np.ptp(result.sampled_energy_ci)
        assert result.regret <= 1e-5 if result.is_bound else result.regret >= -1e-5
    assert abs(evaluation["optimal"].regret) < 1e-5


@pytest.mark.parametrize(("name", "early"), [("no-prefetch", 2), ("slow-optimal", 2), ("no-prefetch", 3)])
def test_the_interval_covers_a_known_answer(name, early):
    scenario = Scenario(channel=GAMMA | {"shape": 3}, num_slots=3, prefetch_slots=early, **FIXED)
    energy = baselines.no_prefetch_energy(scenario)
    if name == "slow-optimal":  # A fixed schedule costs E[1/g] times what it does at gain 1.
        energy = 1.5 * baselines.optimal_energy(Scenario(num_slots=3, prefetch_slots=early, **FIXED))
    truth = energy / baselines.optimal_energy(scenario) - 1
    found = np.array([evaluate(scenario, name, episodes=400, seed=seed)[name].regret_ci for seed in range(200)])
    assert 0.92 <= ((found[:, 0] <= truth) & (truth <= found[:, 1])).mean() <= 0.99


def test_a_programs_optimum_is_the_sum_over_its_periods():
    tasks = {"a": {"size": 0, "next": {"b": 1}}, "b": {"size": 3, "next": {"c": 1}}, "c": {"size": 6}}
    graph = {"tasks": tasks, "start": "a"}
    env = gymnasium.make(PROGRAM, program=graph, channel={"kind": "constant"})
    evaluation = evaluate(env, ["optimal", "no-prefetch"], episodes=4)
    assert evaluation["optimal"].energy == pytest.approx((9 + 36) / 5)
    assert evaluation["no-prefetch"].sampled_energy == pytest.approx(9 + 36)


def test_a_programs_expected_energies_are_the_means_over_its_walks():
    env = gymnasium.make(PROGRAM, channel=TWO_STATES, program={"max_tasks": 6})
    evaluation = evaluate(env, ["optimal", "no-prefetch"], episodes=6000)
    for name, exact in (("optimal", baselines.optimal_energy), ("no-prefetch", baselines.no_prefetch_energy)):
        assert exact(env.unwrapped.scenario) == pytest.approx(evaluation[name].energy, rel=0.02)


def test_a_trace_is_scored_on_its_test_span_against_the_clairvoyant_bound(tmp_path):
    (tmp_path / "trace.csv").write_text("gain (linear)\n" + "2\n" * 75 + "8\n" * 25)
    env = gymnasium.make(
        TRACE, channel={"kind": "trace", "path": str(tmp_path / "trace.csv")}, sizes=[10], probabilities=[1]
    )
    evaluation = evaluate(env, episodes=10)
    assert evaluation["clairvoyant"].energy == pytest.approx(5 * 2**2 / 4)
    assert evaluation["no-prefetch"].excess == pytest.approx(4)
    assert {result.regret for result in evaluation.results} == {None}
    assert evaluate(env, "no-prefetch", episodes=10, split="train")["clairvoyant"].energy == pytest.approx(20)


def test_the_clairvoyant_bound_holds_over_the_task_and_not_on_each_episode(tmp_path):
    (tmp_path / "flat.csv").write_text("gain (linear)\n" + "1\n" * 100)
    channel = {"kind": "trace", "path": str(tmp_path / "flat.csv")}
    env = gymnasium.make(TRACE, channel=channel, sizes=[10, 10], probabilities=[0.6, 0.4])
    lucky = [evaluate(env, "most-likely", episodes=2, seed=seed)["most-likely"].excess for seed in range(12)]
    assert min(lucky) < 0 < evaluate(env, "most-likely", episodes=2000)["most-likely"].excess_ci[0]


def test_a_policys_score_depends_on_the_seed_but_not_on_its_company():
    alone = evaluate(FAST, "aggressive", episodes=50)["aggressive"]
    assert alone == evaluate(FAST, ["random", "aggressive", "optimal"], episodes=50)["aggressive"]
    assert alone.regret != evaluate(FAST, "aggressive", episodes=50, seed=1)["aggressive"].regret


def test_memory_grows_by_a_few_numbers_an_episode():
    def peak(episodes):
        tracemalloc.start()
        evaluate(gymnasium.make(SLOW, num_candidates=16), "no-prefetch", episodes=episodes)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2000)  # A full batch, since large batches compile loops of their own.
    assert (peak(8000) - peak(4000)) / 4000 < 16 * 8


def test_intervals_by_hand():
    assert intervals.mean_interval(np.array([1.0, 2, 3])) == pytest.approx(
        (2 - 4.3027 / 3**0.5, 2 + 4.3027 / 3**0.5), abs=1e-4
    )
    assert intervals.student_interval(np.array([0.0, 1])) == pytest.approx((-5.853, 6.853), abs=1e-3)
    rng = np.random.default_rng(0)
    assert intervals.has_heavy_tail(1 / rng.gamma(1.5, size=10_000))
    assert not intervals.has_heavy_tail(rng.exponential(size=10_000))
