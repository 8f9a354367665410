"""The challenge: its fixed rules, its score and its report."""

import html
import itertools
import json

import gymnasium
import numpy as np
import pytest
from support import FAST, ROOT

from lp_gym.agents import challenge
from lp_gym.agents.challenges import api, report, tables
from lp_gym.agents.challenges.entries import Entry, Run, published
from lp_gym.agents.challenges.rules import ENV_ID, FULL, QUICK
from lp_gym.agents.sweep import local
from lp_gym.agents.sweep.work import perform
from lp_gym.baselines import make_policy
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.evaluation import evaluate

SMALL = QUICK._replace(scenarios={name: FULL.scenarios[name] for name in ("fast", "no-fading")}, timesteps=5000)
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
    monkeypatch.setattr(api, "QUICK", SMALL)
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
    assert (FULL.version, FULL.timesteps, FULL.seeds) == (1, 200_000, (0, 1, 2))
    assert (FULL.episodes, FULL.episode_seed, list(FULL.scenarios)) == (2000, 160_804_878, list(changes))
    for name, keywords in FULL.scenarios.items():
        scenario = gymnasium.make(ENV_ID, **keywords).unwrapped.scenario
        assert scenario == gymnasium.make(FAST, **common | changes[name]).unwrapped.scenario
        assert has_optimum(scenario)
    assert not {*QUICK.seeds, QUICK.episode_seed} & {*FULL.seeds, FULL.episode_seed}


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

    stored, page = json.loads((tmp_path / "results.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    assert (stored, stored["comparable"]) == (standings.to_dict(), False)
    for text in (f"{standings.score:.3f}", "not comparable", "conservative", "sb3-dqn", "paired seeds"):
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


def test_the_published_learners_are_the_examples_and_the_manual_quotes_them():
    entries, page = published(), (ROOT / "docs/results/challenge.md").read_text(encoding="utf-8")
    files = {path.stem.replace("_", "-"): path for path in (ROOT / "examples/learners").glob("*.py")}
    assert {entry.name for entry in entries} == files.keys()
    for entry in entries:
        assert f'train.knows = "{entry.knows}"' in files[entry.name].read_text(encoding="utf-8")
        assert list(entry.runs) == list(FULL.scenarios)
        for runs in entry.runs.values():
            assert tuple(run.seed for run in runs) == FULL.seeds
            assert all(run.curve and 0 < run.steps <= 1.1 * FULL.timesteps for run in runs)
    for row in (*tables.score_table(entries)[1], *tables.regret_table(entries)[1]):
        assert f"| {' | '.join(row)} |" in page
