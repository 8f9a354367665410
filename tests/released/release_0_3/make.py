"""Make stored/ and answers.json. This ran once, with commit 367b53d on PYTHONPATH."""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3.common.callbacks import CheckpointCallback

import lp_gym
from lp_gym import agents
from lp_gym.cli import main

HERE = Path(__file__).resolve().parent
SMALL = "--tune rollout=256 --tune batch_size=128 --tune width=4 --timesteps 2048 --episodes 20"
LEARNER = """import numpy as np


def train(make_env, timesteps, seed):
    envs = make_env(num_envs=8)
    envs.reset(seed=seed)
    for _ in range(15):
        envs.step(np.full(envs.action_space.shape, -0.9, np.float32))
    size = envs.single_action_space.shape[0]
    return lambda observation: np.full((*np.shape(observation)[:-1], size), -0.9 + seed % 2 / 20)


train.knows = "rewards"
"""
INPUTS = {
    "released_learner.py": LEARNER,
    "replay.toml": 'format_version = 1\nenv = "Replay-v0"\n\n[replay]\npath = "predictions.csv"\nmax_candidates = 3\n',
    "cell.toml": 'format_version = 1\nenv = "Cell-v0"\nnum_phones = 3\nnum_candidates = 3\n',
}
CHECKPOINTS = {
    "paired": ("Fast", {}),
    "plain": ("Fast", {"plain": True}),
    "model-free": ("Fast", {"model_free": True}),
    "cell": ("Cell", {}),
    "dqn": ("Fast", {"algo": "dqn"}),
    "sac": ("Fast", {"algo": "sac"}),
    "td3": ("Fast", {"algo": "td3"}),
}


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    rng = np.random.default_rng(3)
    predictions, log = ["run,period,task,size,probability,ran"], ["case,time,activity,size"]
    for period in range(80):
        *offered, other = rng.permutation(6)[:5]
        chances = np.floor(100 * rng.dirichlet([2, 2, 1, 1, 1])) / 100
        ran = rng.choice(5, p=chances / chances.sum())
        for index, task in enumerate([*offered, other][: 4 + (ran == 4)]):
            chance = chances[index] if index < 4 else 0
            predictions.append(f"u{period // 4},{period},t{task},{2 + task},{chance},{int(index == ran)}")
    for case in range(25):
        tasks = np.cumsum(rng.integers(1, 3, 5)) % 6
        log += [f"c{case},{10 * case + second},t{task},{2 + task}" for second, task in enumerate(tasks)]
    Path("predictions.csv").write_text("\n".join(predictions) + "\n")
    Path("log.csv").write_text("\n".join(log) + "\n")


def interrupt(done, total):
    if done > total // 2:
        raise KeyboardInterrupt


def write_outputs():
    dqn = "--algo dqn --tune width=4 --tune batch_size=32 --tune buffer_size=1000 --tune levels=8 --timesteps 1024"
    for line in (
        f"train --out central --scenario cell.toml --seed 1 {SMALL}",
        f"train --out local --scenario cell.toml --local {SMALL}",
        f"train --out replay --scenario replay.toml {SMALL}",
        f"train --out model-free --model-free {SMALL}",
        f"train --out dqn {dqn} --episodes 20",
        "benchmark --scenario cell.toml --policy conservative --policy replan --policy central --episodes 60 "
        "--out cell-results.json --out cell-results.csv",
        "benchmark --scenario replay.toml --episodes 96 --out replay-results.json --out replay-results.csv",
        "benchmark --env Radio-v0 --policy no-prefetch --policy conservative --episodes 100 "
        "--out radio-results.json --out radio-results.csv",
        "export --policy dqn --sb3 dqn.zip",
        "export --policy model-free --sb3 model-free.zip",
        "challenge --learner released_learner:train --quick --out challenge --workers 1",
    ):
        main(line.split())
    with contextlib.suppress(KeyboardInterrupt):
        settings = {"rollout": 256, "batch_size": 128, "width": 4}
        agents.train("LivePrefetch/Cell-v0", "interrupted", timesteps=2048, settings=settings, progress=interrupt)


def write_checkpoints():
    Path("checkpoints").mkdir()
    for name, (env, keywords) in CHECKPOINTS.items():
        settings = {"width": 4, "batch_size": 128} | ({"buffer_size": 1000} if "algo" in keywords else {"rollout": 128})
        with tempfile.TemporaryDirectory() as scratch:
            keywords = keywords | {"timesteps": 256, "settings": settings, "callback": CheckpointCallback(1, scratch)}
            agents.train(f"LivePrefetch/{env}-v0", f"{scratch}/run", **keywords)
            shutil.copy(max(Path(scratch).glob("*.zip")), f"checkpoints/{name}.zip")


def tidy(folder):
    """Drop locks and pictures, and move the paths that results mention to a folder that does not exist."""
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        if path.name == ".lock" or path.suffix in (".png", ".html", ".pyc"):
            path.unlink()
        elif path.suffix in (".json", ".csv"):
            path.write_bytes(path.read_bytes().replace(bytes(folder), b"/elsewhere"))


class Recorder:
    def pytest_configure(self, config):
        config.recording = self.answers = {}

    def pytest_sessionfinish(self):
        short = json.loads(json.dumps(self.answers), parse_float=lambda text: float(f"{float(text):.8g}"))
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in short.items()]
        (HERE / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=Path(lp_gym.__file__).parent, text=True)
    if not head.startswith("367b53d"):
        sys.exit("Only the released code may make these files.")
    if not (HERE / "stored").exists():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            write_inputs()
            write_checkpoints()
            write_outputs()
            tidy(Path.cwd())
            shutil.copytree(".", HERE / "stored")
    sys.exit(pytest.main([str(HERE), "-q", f"--confcutdir={HERE.parent}", "-o", "pythonpath="], [Recorder()]))
