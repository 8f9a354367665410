"""The challenge: its fixed rules, its score and its report."""

import html
import itertools
import json

import gymnasium
import numpy as np
import pytest
from support import FAST, ROOT

from lp_gym import InputError
from lp_gym.agents import challenge
from lp_gym.agents.challenges import report, tables
from lp_gym.agents.challenges.api import default_folder
from lp_gym.agents.challenges.entries import Entry, Run, published, ranked
from lp_gym.agents.challenges.rules import ENV_ID, FULL, QUICK, rules_for
from lp_gym.agents.challenges.standings import BASELINES, PAPERS_POLICIES
from lp_gym.agents.sweep import local
from lp_gym.agents.sweep.work import perform
from lp_gym.baselines import make_policy, policy_names
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.evaluation import evaluate

SMALL = QUICK[1]._replace(scenarios={name: FULL[1].scenarios[name] for name in ("fast", "no-fading")}, timesteps=5000)
FAILING = set()


def improving(make_env, timesteps, seed):
    """It waits for half of its budget, and is optimal from then on."""
    envs = make_env(num_envs=100, autoreset_mode="SAME_STEP")
    observations, _ = envs.reset(seed=seed)
    if seed in FAILING:
        raise RuntimeError("<b>diverged</b>")
    policies = make_policy("no-prefetch", envs), make_policy("optimal", envs)
    for step in range(0, timesteps, 100):
        observations = envs.step(policies[step >= timesteps / 2].predict(observations)[0])[0]
    return make_policy("slow-optimal", envs)


improving.knows = "model"


@pytest.fixture
def done(monkeypatch):
    """A small trial, without worker processes. It lists the jobs that are done."""

    def backend(jobs, runs, workers):
        for job in jobs:
            names.append(job.name)
            yield job, perform(job, runs / job.place)

    names = []
    monkeypatch.setattr(local, "run_locally", backend)
    monkeypatch.setitem(QUICK, 1, SMALL)
    monkeypatch.setattr(report, "_embedded", lambda figure: "")  # The tutorial's test draws them.
    return names


def test_version_1_never_changes():
    common = {"num_candidates": 4, "total_bits": 20, "num_slots": 5, "prefetch_slots": 4, "monomial_order": 2}
    common |= {"energy_coefficient": 1, "split": "train", "channel": {"kind": "gamma", "shape": 2}}
    changes = {
        "fast": {},
        "no-fading": {"channel": {"kind": "constant", "gain": 1}},
        "memory": {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}},
        "many-candidates": {"num_candidates": 12},
        "long-horizon": {"num_slots": 12, "prefetch_slots": 8},
        "steep-law": {"monomial_order": 4},
        "radio": {"radio": {}, "total_bits": 160_000},
        "rare-large-task": {"sizes": [3, 2, 1, 14], "probabilities": [0.6, 0.25, 0.12, 0.03]},
    }
    assert (FULL[1].version, FULL[1].timesteps, FULL[1].seeds) == (1, 200_000, (0, 1, 2))
    assert (FULL[1].episodes, FULL[1].episode_seed, list(FULL[1].scenarios)) == (2000, 160_804_878, list(changes))
    for name, keywords in FULL[1].scenarios.items():
        scenario = gymnasium.make(ENV_ID, **keywords).unwrapped.scenario
        assert scenario == gymnasium.make(FAST, **common | changes[name]).unwrapped.scenario
        assert has_optimum(scenario)
    assert QUICK[1][2:] == (20_000, (100, 101), 200, 777)


def test_version_2_never_changes():
    markov = {"kind": "markov", "shape": 2, "correlation": 0.9}
    kept = ("fast", "memory", "many-candidates", "steep-law", "rare-large-task", "radio")
    assert FULL[2].scenarios == {name: FULL[1].scenarios[name] for name in kept} | {
        "fifty-slots": {"num_slots": 50, "prefetch_slots": 40, "channel": markov},
        "processor": {"radio": {}, "cpu": {}, "total_bits": 320_000},
        "noisy-gain": {"estimate": {"noise_db": 3}},
        "late-gain": {"channel": markov, "estimate": {"delay": 1}},
    }
    assert FULL[2][2:] == (50_000, (0, 1, 2, 3, 4), 1000, 271_828_182)
    assert QUICK[2][2:] == (10_000, (100, 101), 200, 777)


def test_version_2_has_exact_optima_and_no_formula_of_the_paper_is_near_them_on_most_scenarios():
    near = dict.fromkeys(PAPERS_POLICIES, 0)
    for keywords in FULL[2].scenarios.values():
        found = evaluate(gymnasium.make(ENV_ID, **keywords), list(near), episodes=200)
        assert found.measure == "regret"
        for name in near:
            near[name] += found[name].regret_ci[0] < 0.05
    assert 0 < max(near.values()) <= len(FULL[2].scenarios) / 2


def test_a_part_has_its_own_folder_and_other_seeds_never_meet_the_challenges_episodes():
    parts = [(None, None), (["radio"], None), (None, [3]), (None, [3, 7])]
    chosen = [rules_for(version, quick, *part) for version in FULL for quick in (False, True) for part in parts]
    assert [rules.episode_seed == FULL[2].episode_seed for rules in chosen[8:12]] == [True, True, True, False]
    folders = [default_folder("lab:train", rules).name for rules in chosen]
    assert (folders[0], folders[4]) == ("challenge-lab-train", "quick-lab-train")  # As in earlier releases.
    assert [folders.count(folders[whole]) for whole in (0, 4, 8, 12)] == [1] * 4
    for arguments, message in [((3, False, None, None), "1 or 2"), ((2, False, ["no-fading"], None), "late-gain")]:
        with pytest.raises(InputError, match=message):
            rules_for(*arguments)


@pytest.mark.parametrize("quick", [False, True])
def test_every_example_is_published_with_every_run(quick):
    rules, entries = rules_for(2, quick, None, None), published(2, quick)
    examples = {path.stem.replace("_", "-") for path in (ROOT / "examples/learners").glob("*.py")}
    assert {entry.name for entry in entries} == examples
    for entry in entries:
        seeds = {name: tuple(run.seed for run in runs if run.error is None) for name, runs in entry.runs.items()}
        assert seeds == dict.fromkeys(rules.scenarios, rules.seeds)


def entry_of(regrets, name="x", knows=None):
    return Entry(name, knows, {key: [Run(0, regret=each) for each in row] for key, row in regrets.items()}, 2)


def test_the_second_score_is_a_geometric_mean_with_a_floor_and_a_t_interval_over_seeds():
    entry = entry_of({"easy": [-1e-7, 0.0008], "hard": [0.5, 2.0]})  # The seeds' own means are 1% and 4%.
    assert (entry.score, entry.worst_scenario, entry.worst_regret) == (pytest.approx(0.02), "hard", 1.25)
    assert entry.regret_ci == pytest.approx((0.02 / 2**12.7062, 0.02 * 2**12.7062), rel=1e-4)
    assert entry_of({"easy": [0.1]}).regret_ci is None
    assert set(entry_of({"easy": [0.1, None]}).figures().values()) == {None, "model"}


def test_each_track_has_its_own_ranking():
    given = [("a", "model", 0.01), ("b", "rewards", 0.3), ("c", None, 0.005), ("d", "rewards", 0.2)]
    entries = ranked([entry_of({"it": [regret]}, name, knows) for name, knows, regret in given])
    ranks = [tuple(row[:2]) for row in tables.score_table(entries)[1]]
    assert ranks == [("d", "rewards 1"), ("b", "rewards 2"), ("c", "model 1"), ("a", "model 2")]


def modest(make_env, timesteps, seed):
    evaluate(make_env(), lambda observation: np.full(4, -1.0), episodes=20)
    return make_policy("aggressive", make_env())


modest.knows = "rewards"


def test_one_scenario_of_version_2_on_other_seeds(done, tmp_path, cli):
    options = "--rules", 2, "--quick", "--scenario", "memory", "--seed", 7, "--seed", 8, "--out", tmp_path, "--json"
    found = json.loads(cli("challenge", "--learner", f"{__name__}:modest", *options)[1])
    env = gymnasium.make(ENV_ID, **FULL[2].scenarios["memory"])
    direct = evaluate(env, "aggressive", episodes=200, seed=777)["aggressive"].regret
    assert done == ["baselines", "learner seed 7", "learner seed 8"]
    assert [found["regret"], found["worst_regret"], *found["regret_ci"]] == pytest.approx([direct] * 4)
    assert (found["track"], found["comparable"], len(found["digest"])) == ("model", False, 64)
    assert "whatever it states: it built a baseline" in found["notes"][0]
    assert [run["steps"] for run in found["learner"]["runs"]["memory"]] == [20 * 5] * 2
    assert found["versions"]["pytest"] == pytest.__version__  # This file imports it.
    quick = {entry.name: entry.mean_regret("memory") for entry in published(2, quick=True)}
    assert {entry["name"]: entry["worst_regret"] for entry in found["published"]} == quick
    assert found["digest"] in (tmp_path / "report.html").read_text("utf-8")


def test_the_score_is_the_interquartile_mean_and_its_interval_a_bootstrap_within_scenarios():
    scores = [[0.0, 0.3], [0.4, 0.5], [0.6, 0.9], [0.95, 1.0]]
    entry = Entry("x", None, {str(row): [Run(0, each) for each in row] for row in scores})
    assert entry.score == pytest.approx((0.4 + 0.5 + 0.6 + 0.9) / 4)
    every_draw = itertools.product(*(row for row in scores for _ in row))
    exact = np.quantile([np.sort(draw)[2:6].mean() for draw in every_draw], [0.025, 0.975])
    assert entry.score_ci == pytest.approx(exact)


def test_a_trial_scores_what_evaluate_finds_and_reports_it(done, tmp_path):
    standings = challenge(improving, tmp_path, quick=True)
    direct = evaluate(FAST, ["slow-optimal", "no-prefetch"], episodes=SMALL.episodes, seed=SMALL.episode_seed)
    on_fast = 1 - direct["slow-optimal"].regret / direct["no-prefetch"].regret
    assert standings.score == pytest.approx((on_fast + 1) / 2)  # Without fading that policy is optimal.
    assert standings.learner.runs["fast"][0].regret_by_cause == pytest.approx(direct["slow-optimal"].regret_by_cause)

    run = standings.learner.runs["no-fading"][0]
    steps, regrets = np.array(run.curve).T
    assert (run.steps, steps.tolist()) == (5000, list(range(500, 5001, 500)))
    assert regrets[:5].mean() == pytest.approx(0.65, abs=0.15)
    assert regrets[5:] == pytest.approx(0, abs=1e-6)

    assert {entry.name for entry in standings.policies} == set(BASELINES) >= {*policy_names(gymnasium.make(FAST))}
    stored, page = json.loads((tmp_path / "results.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    assert (stored, stored["comparable"]) == (standings.to_dict(), False)
    for text in (f"{standings.score:.3f}", "not comparable", "aggressive-balanced", "sb3-dqn", "paired seeds"):
        assert text in page
        assert text in str(standings)


def test_a_failed_run_scores_0_and_is_all_that_is_done_again(done, tmp_path, cli, monkeypatch):
    command = "challenge", "--learner", f"{__name__}:improving", "--quick", "--out", tmp_path
    monkeypatch.setitem(globals(), "FAILING", {101})
    status, printed, error = cli(*command, "--json")
    first = json.loads(printed)
    assert (status, [run["score"] for run in first["learner"]["runs"]["no-fading"]]) == (1, [pytest.approx(1), 0])
    assert "failed: fast: learner seed 101: RuntimeError" in error
    assert html.escape("<b>diverged</b>") in (tmp_path / "report.html").read_text("utf-8")

    FAILING.clear()
    done.clear()
    status, printed, _ = cli(*command)
    assert (status, done) == (0, ["learner seed 101"] * 2)
    assert json.loads((tmp_path / "results.json").read_text())["score"] > first["score"]
    assert "not comparable" in " ".join(printed.split())
