import csv
import json

import gymnasium
import numpy as np
import pytest
from scipy import stats
from support import FAST, SLOW

from lp_gym import InputError
from lp_gym.baselines import make_policy
from lp_gym.evaluation import Evaluation, evaluate


def one_at_a_time(observation):
    return observation[-4:] - 1


class OneAtATime:
    def predict(self, observation):
        return one_at_a_time(observation), None


class Batched:
    def predict(self, observation, deterministic=False):
        return observation[:, -4:] - deterministic, None


@pytest.mark.parametrize("episodes", [4, 10, 25])
def test_every_form_of_a_policy_scores_the_same(episodes):
    policies = [one_at_a_time, OneAtATime(), Batched(), lambda batch: batch[:, -4:] - 1]
    results = evaluate(SLOW, policies, episodes=episodes).results[:4]
    assert [result.policy for result in results] == ["one_at_a_time", "OneAtATime", "Batched", "<lambda>"]
    assert len({result.regret for result in results}) == 1


def test_a_recurrent_policy_gets_its_state_back():
    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            assert episode_start.all() == (state is None)
            return np.full((len(observation), 4), 1 if state == 2 else -1), (state or 0) + 1

    assert evaluate(SLOW, Counting(), episodes=3).results[0].energy_by_slot == pytest.approx([0, 0, 400, 0, 0])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("best", "not a saved run"),
        ("no_such_module:policy", "Cannot load"),
        (Batched, "function or an instance"),
        (lambda observation: [np.nan] * 4, "NaN"),
        (lambda observation: [0], r"shape \(4,\)"),
        (make_policy("optimal", gymnasium.make(SLOW, action_units="bits")), "another environment"),
        ([], "empty"),
    ],
)
def test_a_bad_policy_is_named(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(SLOW, policy, episodes=5)


def test_a_list_under_one_name_has_students_interval_over_its_runs():
    runs = [lambda observation, share=share: [share] * 4 for share in (-1, -0.9, -0.5)]
    evaluation = evaluate(SLOW, {"mine": runs, "optimal": "optimal"}, episodes=20)
    (group,), regrets = evaluation.groups, [evaluation[f"mine #{number}"].regret for number in (1, 2, 3)]
    assert (group.mean, group.worst) == pytest.approx((np.mean(regrets), max(regrets)))
    assert group.mean_ci == pytest.approx(stats.ttest_1samp(regrets, 0).confidence_interval())


def test_saved_results_come_back_whole_and_names_stay_text(tmp_path):
    evaluation = evaluate(FAST, {"=1+1": "conservative", "seeds": ["random", "optimal"]}, episodes=20, seed=3)
    evaluation.save(tmp_path / "r.json"), evaluation.save(tmp_path / "r.csv")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert Evaluation.from_dict(stored) == evaluation
    with pytest.raises(InputError, match="format_version 5"):
        Evaluation.from_dict(stored | {"format_version": 5})
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [row["kind"] for row in rows] == ["policy"] * 3 + ["bound", "across runs"]
    assert (rows[0]["policy"], rows[0]["seed"], rows[0]["numpy_version"]) == ("'=1+1", "3", np.__version__)
    assert float(rows[3]["regret"]) == evaluation["non-causal"].regret < 0
