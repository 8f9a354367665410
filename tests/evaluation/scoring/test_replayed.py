"""Savings on replayed periods, and their intervals."""

import json

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy.stats import bootstrap
from support import DATA, GAMMA, acting, play

from lp_gym import InputError, Scenario
from lp_gym.baselines import make_policy, policy_names
from lp_gym.baselines.calibration import Calibration
from lp_gym.evaluation import Evaluation, RecordRegret, evaluate

COLUMNS = ["period", "task", "size", "probability", "ran", "split"]
# With m = 2 and four prefetch slots, `trusting` leaves η/p bits of each candidate, where η = Σ sizes ÷ (4 + Σ 1/p).
BY_HAND = [
    (1, "a", 12, 0.5, 1, "test"),  # η = 2. It sends 8 bits early for 16, and 4 late for 16, against 144.
    (2, "a", 12, 0.5, 0, "test"),  # The same 16, and 36 for the task that ran, against 36.
    (2, "c", 6, 0, 1, "test"),
    (3, "a", 12, 0.5, 0, "test"),  # η = 3. It sends 12 bits early for 36, and 6 late for 36, against 144.
    (3, "b", 12, 0.5, 1, "test"),
]
# Weighted by size², a candidate shown at 0.5 ran 100 times in 500.
TRAINING = [(4, "a", 10, 0.5, 1, "train"), (4, "b", 20, 0.5, 0, "train")]


def replay_of(rows, **keywords):
    return Scenario(replay=pd.DataFrame(rows, columns=COLUMNS), **keywords)


@pytest.mark.parametrize("episodes", [3, 4, 100])
def test_a_table_worked_by_hand(episodes):
    evaluation = evaluate(replay_of(BY_HAND), episodes=episodes)
    result = evaluation["trusting"]
    assert result.saving == pytest.approx(1 - (32 + 52 + 72) / (144 + 36 + 144), abs=1e-7)
    assert result.energy == pytest.approx(156 / 3)
    assert (result.regret, result.excess, evaluation["no-prefetch"].saving) == (None, None, 0)
    assert evaluation["slow-optimal"].saving == pytest.approx(result.saving)
    assert evaluation.predictions["hit_rate"] == pytest.approx(2 / 3)
    assert evaluation.predictions["reliability"] == {"shown": [0.5], "ran": [0.5], "count": [4]}
    assert "calibrated" not in evaluation and not any(each.is_bound for each in evaluation.results)


def test_calibrated_by_hand():
    # At p = 0.2, η = 18 ÷ (4 + 5) = 2. It sends 8 bits early for 16, and 10 late for 100.
    scenario = replay_of([*TRAINING, (5, "a", 18, 0.5, 1, "test")])
    assert evaluate(scenario, "calibrated", episodes=2)["calibrated"].saving == pytest.approx(1 - 116 / 324, abs=1e-7)


@pytest.mark.parametrize("order", [2, 3.5])
def test_the_correction_is_a_weighted_isotonic_regression(order):
    isotonic = pytest.importorskip("sklearn.isotonic")
    scenario = Scenario(replay={}, monomial_order=order)
    records = scenario.source.records
    used = records.candidates >= 0
    expected = isotonic.IsotonicRegression(out_of_bounds="clip")
    expected.fit(records.probabilities[used], records.ran[used], records.sizes[used] ** order)
    shown = np.linspace(0.001, 1, 200)
    corrected = Calibration(scenario)(np.column_stack([shown, 0 * shown, 1 - shown]))
    assert corrected[:, 0] == pytest.approx(expected.predict(shown), abs=1e-4)
    assert not corrected[:, 1].any() and corrected.sum(axis=1) == pytest.approx(1)


def test_there_is_no_optimum_and_nothing_to_calibrate_without_training_periods():
    assert policy_names(Scenario(replay={}))[-2:] == ["trusting", "calibrated"]
    for name, scenario, cause in (
        ("optimal", Scenario(replay={}), "no known law"),
        ("calibrated", replay_of(BY_HAND), "training split"),
        ("calibrated", Scenario(), "Replay-v0"),
    ):
        with pytest.raises(InputError, match=cause):
            make_policy(name, scenario)


def test_each_period_is_played_once_before_any_twice():
    scenario, seen = replay_of([(n, "a", n, 1, 1, "test") for n in range(1, 8)]), []

    def spy(observation):
        if observation[9] == 0:
            seen.append(round(observation[0] * 7))
        return np.zeros(9)

    evaluate(scenario, spy, episodes=17)
    assert sorted(seen[-17:-10]) == sorted(seen[-10:-3]) == [1, 2, 3, 4, 5, 6, 7]
    assert len(set(seen[-3:])) == 3
    assert "Only 5 of the periods were played" in " ".join(evaluate(scenario, "trusting", episodes=5).notes)


def runs_that_are_all_right_or_all_wrong(num_runs):
    """Ten equal periods in each run, which spend 32 or 160 against 144."""
    is_right = np.random.default_rng(0).random(num_runs) < 0.5
    rows = [(10 * run + n, "a", 12, 0.5, is_right[run], "test") for run in range(num_runs) for n in range(10)]
    rows += [(period, "b", 12, 0, 1, "test") for period, *_, ran, _ in rows if not ran]
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(run=table.period // 10), 1 - np.where(is_right, 32, 160) / 144


@pytest.mark.parametrize("num_runs", [60, 1100])
def test_the_interval_resamples_runs_and_not_periods(num_runs):
    table, savings = runs_that_are_all_right_or_all_wrong(num_runs)
    result = evaluate(Scenario(replay=table), "trusting", episodes=10 * num_runs)["trusting"]
    low, high = bootstrap([savings], np.mean, n_resamples=2000, method="percentile", random_state=0).confidence_interval
    assert result.saving == pytest.approx(savings.mean())
    assert result.saving_ci == pytest.approx((low, high), abs=0.1 * (high - low))
    assert not result.heavy_tail


def test_it_says_when_a_few_large_tasks_carry_the_figure():
    table = runs_that_are_all_right_or_all_wrong(30)[0]
    assert "few large tasks" not in " ".join(evaluate(Scenario(replay=table), "trusting", episodes=300).notes)
    table.loc[table.period < 3, "size"] = 1200
    evaluation = evaluate(Scenario(replay=table), "trusting", episodes=300)
    assert "few large tasks" in " ".join(evaluation.notes)
    assert evaluation["trusting"].heavy_tail


def test_a_recorded_loop_says_that_its_interval_is_not_over_runs():
    env = RecordRegret(gymnasium.make("LivePrefetch/Replay-v0"))
    for seed in range(3):
        play(env, acting(make_policy("no-prefetch", env)), seed=seed)
    assert env.result().saving == pytest.approx(0)
    assert "not other runs" in " ".join(env.result().notes)


def test_results_on_the_default_table_say_what_it_is_and_can_be_stored(tmp_path):
    evaluation = evaluate("LivePrefetch/Replay-v0", episodes=300)
    assert "synthetic" in repr(evaluation) and "regret" not in repr(evaluation).splitlines()[1]
    assert evaluation.predictions["promised_hit_rate"] > evaluation.predictions["hit_rate"] + 0.1
    for suffix in ("json", "csv", "md", "tex", "html", "svg"):
        evaluation.save(tmp_path / f"result.{suffix}")
    assert Evaluation.from_dict(json.loads((tmp_path / "result.json").read_text())) == evaluation
    assert pd.read_csv(tmp_path / "result.csv").saving.tolist() == pytest.approx([r.saving for r in evaluation.results])
    assert "synthetic" in (tmp_path / "result.svg").read_text()
    assert "Reliability of the predictions" in (tmp_path / "result.html").read_text()


@pytest.mark.filterwarnings("ignore:Most bits must be late")
@pytest.mark.parametrize(
    "keywords",
    [
        {"channel": {"kind": "trace"}, "gain_history": 2},
        {"channel": {"kind": "markov", "correlation": 0.9, "num_states": 4}, "monomial_order": 3},
        {"channel": GAMMA, "radio": {}},
    ],
)
def test_any_link_serves_with_no_candidate_and_with_tasks_beyond_the_unit(keywords):
    rows = [(1, "a", 4e4, 0.9, 1, "train"), (2, "a", 9e4, 0.9, 1, "test"), (3, "b", 2e5, 0, 1, "test")]
    evaluation = evaluate(replay_of(rows, prefetch_slots=3, **keywords), episodes=40)
    assert all(np.isfinite([result.saving, *result.saving_ci]).all() for result in evaluation.results)
    assert evaluation["trusting"].saving > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("log", "unpredicted", "trusting", "interval", "calibrated"),
    [
        ("nasa_http/requests.csv", 0.39, -0.067, (-0.175, 0.046), -0.001),
        ("nasa_http/visits.csv", 0.25, -0.039, (-0.070, -0.009), 0.011),
        ("permits/events.csv", 0.01, 0.662, (0.637, 0.682), 0.664),
    ],
)
def test_public_logs_give_what_an_independent_program_found(log, unpredicted, trusting, interval, calibrated):
    if not (DATA / log).exists():
        pytest.skip("The measured data is not here.")
    replay = {"path": DATA / log, "default_size": "100kB"}
    env = gymnasium.make("LivePrefetch/Replay-v0", replay=replay, channel={"kind": "constant"})
    evaluation = evaluate(env, ["trusting", "calibrated"], episodes=8000)
    assert 1 - evaluation.predictions["hit_rate"] == pytest.approx(unpredicted, abs=0.005)
    assert [result.saving for result in evaluation.results] == pytest.approx([trusting, calibrated], abs=0.005)
    assert evaluation["trusting"].saving_ci == pytest.approx(interval, abs=0.015)
