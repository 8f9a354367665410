"""Each job has a fresh process, and none outlives its sweep."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium
import pytest
from support import SLOW

from lp_gym.agents.sweep.job import Job, LearnerTraining, Outcome, Problem
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.local import run_locally

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")

LEARNERS = """
import multiprocessing, os, pathlib, signal, subprocess, sys, tempfile, threading, time
import gymnasium, numpy

CALLS = []
HERE = pathlib.Path(__file__).parent

def leave_things_behind():
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
    child.start()
    program = subprocess.Popen(["sleep", "60"])
    threading.Thread(target=time.sleep, args=(60,)).start()
    tempfile.mkdtemp()
    with (HERE / "processes").open("a") as file:
        print(os.getppid(), os.getpid(), child.pid, program.pid, file=file)

def tampers(make_env, timesteps, seed):
    CALLS.append(seed)
    os.environ["LAB_RUNS"] = os.environ.get("LAB_RUNS", "") + "x"
    numpy.runs = getattr(numpy, "runs", 0) + 1
    multiprocessing.set_start_method("spawn")
    share = -1 + 0.03 * (len(CALLS) + len(os.environ["LAB_RUNS"]) + numpy.runs)
    return lambda observation: numpy.full(4, share)

def ends(make_env, timesteps, seed):
    leave_things_behind()
    if seed == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    if seed == 1:
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(60)
    sys.exit("no such dataset")

def stalls(make_env, timesteps, seed):
    leave_things_behind()
    time.sleep(60)
"""
GRID = """
format_version = 1
seeds = [0]
episodes = 10
timesteps = 100
algorithms = ["lab_processes:stalls"]
scenarios = { slow = { env = "Slow-v0" } }
"""


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab_processes.py").write_text(LEARNERS)
    (tmp_path / "temp").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lab_processes", raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temp"))
    return tmp_path


def outcomes(name, seeds, lab):
    problem, learner = Problem.of("it", SLOW, gymnasium.make(SLOW, split="test")), Learner.of(f"lab_processes:{name}")
    jobs = [Job(problem, LearnerTraining("mine", learner, 100, seed), 10, 0) for seed in seeds]
    return [news for _, news in run_locally(jobs, lab, workers=1) if isinstance(news, Outcome)]


def left_behind(lab):
    def is_running(process):
        with contextlib.suppress(OSError):
            return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"

    processes = (lab / "processes").read_text().split()
    assert processes
    return [*filter(is_running, processes), *(lab / "temp").iterdir()]


def soon(holds):
    deadline = time.monotonic() + 40
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


def test_a_job_finds_nothing_that_the_one_before_it_changed(lab):
    first, second = outcomes("tampers", [0, 1], lab)
    assert (first.error, second.error) == (None, None)
    assert first.results[0].regret == second.results[0].regret


def test_a_job_that_dies_or_exits_fails_with_the_cause_and_leaves_nothing(lab):
    killed, orphaned, exited = outcomes("ends", [0, 1, 2], lab)
    assert killed.error == orphaned.error == "Its process was killed by signal 9."
    assert exited.error == "SystemExit: no such dataset"
    assert "in ends" in exited.details
    assert soon(lambda: not left_behind(lab))


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_sweep_that_is_stopped_leaves_nothing(lab, stop):
    (lab / "grid.toml").write_text(GRID)
    command = [sys.executable, "-m", "lp_gym", "sweep", "grid.toml", "--workers", "2"]
    variables = os.environ | {"TMPDIR": str(lab / "temp")}

    def as_in_a_terminal():
        os.setpgrp()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, cwd=lab, env=variables, preexec_fn=as_in_a_terminal) as driver:
        has_begun = soon(lambda: (lab / "processes").exists() and (lab / "processes").read_text())
        os.killpg(driver.pid, getattr(signal, stop))
    assert has_begun
    assert driver.returncode == {"SIGINT": 130, "SIGKILL": -9}[stop]
    assert soon(lambda: not left_behind(lab))


def test_a_script_without_a_guard_is_not_run_again_and_keeps_its_jobs_until_its_code_changes(tmp_path):
    (tmp_path / "lab_rule.py").write_text("def share(): return -0.9")
    (tmp_path / "run.py").write_text(SCRIPT)

    def run(hash_seed):
        variables = os.environ | {"PYTHONHASHSEED": hash_seed}
        done = subprocess.run([sys.executable, "-B", "run.py"], cwd=tmp_path, env=variables, stdout=subprocess.PIPE)
        return json.loads(done.stdout)

    assert run("1") == 0
    (tmp_path / "run.py").write_text("# A line that moves all the others.\n" + SCRIPT)
    assert run("2") == 1
    (tmp_path / "lab_rule.py").write_text("def share(): return -0.8")
    assert "the learner's code" in run("2")


SCRIPT = """
import dataclasses, enum, json, pathlib
import gymnasium, lp_gym
from lp_gym.agents.sweep.cluster import backend_for
from lp_gym.agents.sweep.job import Job, LearnerTraining, Problem
from lp_gym.agents.sweep.learner import Learner
from lp_gym.agents.sweep.runner import run_sweep

class Mode(enum.Enum):
    EAGER = 1

@dataclasses.dataclass
class Policy:
    mode: Mode = Mode.EAGER

    def __call__(self, observation):
        import lab_rule
        return [lab_rule.share() if self.mode.name in {"EAGER", "KEEN", "QUICK"} else -1] * 4

problem = Problem.of("it", "LivePrefetch/Slow-v0", gymnasium.make("LivePrefetch/Slow-v0"))
job = Job(problem, LearnerTraining("mine", Learner.of(lambda *_: Policy()), 100, 0), 10, 0)
try:
    with backend_for(1, None) as backend:
        print(run_sweep([job], pathlib.Path("out"), backend, save=lambda *_: None).skipped)
except lp_gym.InputError as error:
    print(json.dumps(str(error)))
"""
