"""Sweeps on local processes."""

import csv
import json
import os
import signal
import sys
from functools import partial
from pathlib import Path

import filelock
import gymnasium
import numpy as np
import pytest
from support import ROOT, SLOW, TRACE

from lp_gym.agents import train
from lp_gym.agents.sweep import cluster as sweep_ray
from lp_gym.agents.sweep import code
from lp_gym.agents.sweep import local as sweep_local
from lp_gym.agents.sweep.grid import read_jobs
from lp_gym.agents.sweep.runner import run_sweep
from lp_gym.agents.sweep.work import perform
from lp_gym.evaluation import Evaluation, evaluate

SETTINGS = {"rollout": 64, "batch_size": 64, "width": 4}
HEAD = "format_version = 1\nepisodes = 50\ntimesteps = 128\nseeds = [0, 1]\n"
TINY = 'algorithms = [{ label = "tiny", settings = { rollout = 64, batch_size = 64, width = 4 } }]\n'
GRID = HEAD + TINY + '[scenarios.slow]\nenv = "Slow-v0"\n'
ONE_SEED = GRID.replace("[0, 1]", "[0]")


def in_process(jobs, runs):
    for job in jobs:
        yield job, perform(job, runs / job.place)


@pytest.fixture
def sweep(cli, tmp_path, monkeypatch):
    """`lp-gym sweep` on a grid's text, without the cost of worker processes. `done` lists the jobs it ran."""

    def backend(jobs, runs, workers):
        jobs = list(jobs)
        run.done = [job.name for job in jobs]
        return in_process(jobs, runs)

    def run(grid, *arguments):
        run.done = []
        (tmp_path / "grid.toml").write_text(grid, encoding="utf-8")
        return cli("sweep", tmp_path / "grid.toml", "--out", tmp_path / "out", *arguments)

    monkeypatch.setattr(sweep_local, "run_locally", backend)
    monkeypatch.setattr("lp_gym.agents.sweep.results.html_report", lambda evaluations, titles: repr(titles))
    return run


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def children_of(process, command):
    children = (
        each for task in Path(f"/proc/{process}/task").iterdir() for each in (task / "children").read_text().split()
    )
    return [int(child) for child in children if command in Path(f"/proc/{child}/cmdline").read_text()]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the job's process in /proc")
def test_a_killed_worker_loses_no_other_job_and_the_rest_equals_plain_training(tmp_path):
    (tmp_path / "grid.toml").write_text(GRID.replace("128", "640"))
    jobs, out, killed = read_jobs(tmp_path / "grid.toml", seed=3), tmp_path / "out", []

    def with_a_kill(jobs, runs):
        for job, news in sweep_local.run_locally(jobs, runs, workers=1):
            if not killed and (runs / job.place / "last.safetensors").exists():
                killed.extend(children_of(*children_of(os.getpid(), "sweep.server"), "sweep.server"))
                os.kill(killed[0], signal.SIGKILL)
            yield job, news

    first = run_sweep(jobs, out, with_a_kill)
    error = "Its process was killed by signal 9."
    assert first.failed == [{"scenario": "slow", "job": "tiny seed 0", "error": error}]
    assert "slow (failed and left out: tiny seed 0)" in (out / "report.html").read_text(encoding="utf-8")
    assert not children_of(os.getpid(), "sweep.server")

    second = run_sweep(jobs, out, in_process)
    assert (second.failed, second.skipped) == ([], 2)
    merged = second.scenarios["slow"]
    assert merged["tiny seed 1"] == first.scenarios["slow"]["tiny seed 1"]
    agents = [train(SLOW, tmp_path / f"{seed}", timesteps=640, settings=SETTINGS, seed=seed) for seed in (0, 1)]
    direct = evaluate(SLOW, {"conservative": "conservative", "tiny": agents}, episodes=50, seed=3)
    assert merged["conservative"] == direct["conservative"]
    assert [merged[f"tiny seed {seed}"].regret for seed in (0, 1)] == [direct[f"tiny #{n}"].regret for n in (1, 2)]
    assert (merged.groups[0].mean, merged.groups[0].mean_ci) == (
        direct.groups[0].mean,
        direct.groups[0].mean_ci,
    )


def test_the_outputs_agree_and_a_second_run_does_only_what_is_new(sweep, tmp_path):
    assert sweep(ONE_SEED)[0] == 0
    status, printed, _ = sweep(GRID, "--json")
    assert (status, sweep.done) == (0, ["tiny seed 1"])
    assert json.loads(printed) == json.loads((tmp_path / "out/results.json").read_text())
    merged = Evaluation.from_dict(json.loads(printed)["scenarios"]["slow"])
    regrets = [merged[f"tiny seed {seed}"].regret for seed in (0, 1)]
    assert regrets[0] != regrets[1]
    assert [result.policy for result in merged.results if result.is_bound] == ["non-causal"]
    with (tmp_path / "out/results.csv").open(newline="") as file:
        group = next(row for row in csv.DictReader(file) if row["kind"] == "across runs")
    assert (group["scenario_name"], group["policy"], group["runs"]) == ("slow", "tiny", "2")
    assert float(group["regret"]) == pytest.approx(np.mean(regrets))

    before = contents(tmp_path / "out")
    status, printed, _ = sweep(GRID)
    assert (status, sweep.done, contents(tmp_path / "out")) == (0, [], before)
    assert f"{100 * np.mean(regrets):.1f}%" in next(line for line in printed.splitlines() if "tiny" in line)


def test_a_changed_job_is_redone_only_when_asked(sweep, tmp_path):
    sweep(ONE_SEED)
    before, agent = contents(tmp_path / "out"), tmp_path / "out/runs/slow/tiny/seed-0/best.safetensors"
    wider = ONE_SEED.replace("width = 4", "width = 6")
    for grid, arguments, named in [
        (wider, [], "(width)"),
        (ONE_SEED, ["--seed", 1], "(--seed)"),
        (ONE_SEED, ["--set", "total_bits=30"], "(total_bits)"),
    ]:
        status, _, error = sweep(grid, *arguments)
        assert (status, error.count("\n"), contents(tmp_path / "out")) == (2, 1, before)
        assert named in error
        assert "--replace" in error

    trained = agent.stat().st_mtime_ns
    rescored = json.loads(sweep(ONE_SEED.replace("50", "60"), "--replace", "--json")[1])
    assert (rescored["scenarios"]["slow"]["episodes"], agent.stat().st_mtime_ns) == (60, trained)
    assert sweep(wider.replace("50", "60"), "--replace")[0] == 0
    assert sweep.done == ["tiny seed 0"]
    assert json.loads(agent.with_name("run.json").read_text())["recipe"]["settings"]["width"] == 6

    record = tmp_path / "out/jobs/slow/tiny/seed-0.json"
    record.write_text("{")
    assert "damaged" in sweep(wider.replace("50", "60"))[2]
    record.unlink()
    assert "a run without a record" in sweep(wider.replace("50", "60"))[2]


def test_an_edit_to_lp_gym_itself_is_a_change_and_an_upgrade_is_none(sweep, tmp_path, monkeypatch):
    def install(source):
        (tmp_path / "clone/rules.py").write_text(source)
        code.digest_of_lp_gym.cache_clear()

    (tmp_path / "clone").mkdir()
    monkeypatch.setattr(code, "OUR_FOLDERS", [tmp_path / "clone"])
    install("RATE = 1")
    sweep(ONE_SEED)
    install("RATE = 2")
    assert "(lp-gym's own code)" in sweep(ONE_SEED)[2]
    monkeypatch.setattr("lp_gym.__version__", "99.0")
    assert (sweep(ONE_SEED)[0], sweep.done) == (0, [])
    code.digest_of_lp_gym.cache_clear()


def test_a_job_carries_its_trace_and_is_defined_by_its_contents(tmp_path):
    trace, grid = tmp_path / "walk.csv", tmp_path / "grid.toml"
    text = "snr_db\n" + "".join(f"{level:.1f}\n" for level in np.random.default_rng(0).normal(10, 3, 200))
    grid.write_text(HEAD + TINY + '[scenarios]\nwalk = "walk.csv"\n')
    trace.write_text(text + "3.5\n")
    other = read_jobs(grid)[1].definition()
    trace.write_text(text)
    job = read_jobs(grid)[1]
    assert job.definition() != other
    direct = evaluate(gymnasium.make(TRACE, channel={"kind": "trace", "path": trace}), "random", episodes=50)
    trace.rename(tmp_path / "moved.csv")
    assert perform(job, tmp_path / "run").results[-1] == direct["clairvoyant"]
    assert (tmp_path / "run/inputs/channel/walk.csv").read_text() == text
    assert read_jobs(grid, scenario=tmp_path / "moved.csv")[1].definition() == job.definition()


def test_a_replay_is_swept_by_its_saving(sweep):
    grid = GRID.replace("Slow-v0", "Replay-v0")
    merged = Evaluation.from_dict(json.loads(sweep(grid, "--json")[1])["scenarios"]["slow"])
    direct = evaluate("LivePrefetch/Replay-v0", episodes=50)
    assert (merged.results[:-2], merged.predictions) == (direct.results, direct.predictions)
    assert merged.groups[0].worst == min(result.saving for result in merged.results[-2:])
    assert "saving" in sweep(grid)[1].splitlines()[1]


def test_a_cell_is_swept_beside_its_bound(sweep):
    grid = ONE_SEED.replace("50", "4").replace('"Slow-v0"', '"Cell-v0"\nnum_phones = 2')
    merged = json.loads(sweep(grid, "--json")[1])
    assert merged["failed"] == []
    assert {"no-prefetch", "tiny seed 0", "non-causal"} <= set(Evaluation.from_dict(merged["scenarios"]["slow"]))


def test_a_failed_job_gives_status_1_and_keeps_the_others(sweep, tmp_path):
    grid = ONE_SEED + '[scenarios.forced]\nenv = "Slow-v0"\nnum_slots = 1\nprefetch_slots = 0\n'
    status, printed, error = sweep(grid)
    assert status == 1
    assert "failed: forced: tiny seed 0: With num_slots = 1" in error
    assert "3 of 4 jobs are finished" in printed
    assert "forced,tiny seed 0,failed" in (tmp_path / "out/results.csv").read_text()
    assert (sweep(grid)[0], sweep.done) == (1, ["tiny seed 0"])


def test_names_stay_inside_the_folder_and_stay_text(sweep, tmp_path):
    names = ["..", "../../up", "/root", "a\\b", "A", "a", "a b", "a-b", "nul", "x" * 300, "\0"]
    grid = HEAD + f"algorithms = [{', '.join(f'{{ label = {json.dumps(name)} }}' for name in names)}]\n"
    (tmp_path / "names.toml").write_text(grid + "".join(f"[scenarios.{json.dumps(name)}]\n" for name in names))
    places = [job.place for job in read_jobs(tmp_path / "names.toml")]
    assert len({str(place).lower() for place in places}) == len(places) == 11 * 23
    for part in {part for place in places for part in place.parts}:
        assert len(part) < 100
        assert part != "nul"
        assert not set(part) & set("./\\\0")

    status, printed, _ = sweep(ONE_SEED.replace("tiny", "=1+1\\u001b[0m").replace(".slow", '."../../up"'))
    assert status == 0
    assert "=1+1\\x1b[0m seed 0" in printed
    assert "../../up,'=1+1" in (tmp_path / "out/results.csv").read_text()
    assert {path.name for path in tmp_path.iterdir()} == {"grid.toml", "names.toml", "out"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1\n", "", "format_version is missing"),
        ("format_version = 1", "format_version = 2", "upgrade lp-gym"),
        ("episodes", "episode", "no key 'episode'"),
        ("[0, 1]", "3", "seeds must be a list"),
        ("[0, 1]", "[1, 1]", "seed 1 appears twice"),
        ("[0, 1]", str(list(range(10_001))), "more than 10,000 runs"),
        (TINY, 'algorithms = ["ppo", { plain = true }]\n', "label 'ppo' appears twice"),
        (TINY, 'algorithms = ["a2c"]\n', "one of ppo, sac, td3"),
        ('"tiny"', '"optimal"', "stands for a baseline"),
        ('"tiny"', '"tiny", plain = "no"', "true or false"),
        ("width", "depth", "Algorithm 'tiny': A setting of ppo"),
        ("width", "timesteps", "among its settings"),
        ('env = "Slow-v0"', "num_slots = 2", "Scenario 'slow': prefetch_slots"),
        ('[scenarios.slow]\nenv = "Slow-v0"', "", "scenarios must name at least one"),
        ('[scenarios.slow]\nenv = "Slow-v0"', 'scenarios = { gone = "gone.csv" }', "gone.csv"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_the_grid_is_one_line_and_starts_nothing(sweep, tmp_path, old, new, message):
    status, _, error = sweep(GRID.replace(old, new))
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not (tmp_path / "out").exists()


def test_a_folder_in_use_is_refused(sweep, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("mine")
    assert "no sweep wrote" in sweep(GRID)[2]
    (tmp_path / "out/report.html").unlink()
    with filelock.FileLock(tmp_path / "out/.lock"):
        assert "Another sweep is running" in sweep(GRID)[2]


def test_a_remote_worker_takes_over_a_run_and_refuses_other_versions(sweep, tmp_path):
    local = json.loads(sweep(ONE_SEED, "--json")[1])["scenarios"]["slow"]
    job, versions = read_jobs(tmp_path / "grid.toml")[1], sweep_ray._versions()
    sent = sweep_ray._packed(tmp_path / "out/runs" / job.place)
    remotely = partial(sweep_ray._perform_remotely, job.problem, job.training, job.episodes, 0, sent)
    outcome, returned = remotely(versions)
    assert outcome.results[0] == Evaluation.from_dict(local)["tiny seed 0"]
    assert returned["last.safetensors"] == sent["last.safetensors"]  # It holds the first training's times.
    assert "and the driver 0.1: install the same" in remotely(versions | {"torch": "0.1"})[0].error


def test_missing_ray_names_the_install_command(sweep, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with_ray = partial(sweep, GRID, "--ray", "127.0.0.1:6379")
    assert 'pip install ".[ray]"' in with_ray()[2]
    assert "give only one" in with_ray("--workers", 2)[2]


def test_the_example_is_an_ablation():
    jobs = read_jobs(ROOT / "examples/sweep.toml", settings=["num_slots=6"])
    recipes = {job.training.label: job.training.settings for job in jobs if job.training}
    aids = {label: (recipe.aids.features, recipe.aids.shaping) for label, recipe in recipes.items()}
    assert aids == {"ppo": (True, True), "ppo-no-shaping": (True, False), "ppo-plain": (False, False)}
    assert {(job.problem.name, job.problem.keywords["num_slots"]) for job in jobs} == {
        ("fast", 6),
        ("correlated", 6),
    }
