"""Make stored/ and answers.json. This ran once, with commit 44c3dcd on PYTHONPATH and no network but loopback.

stored/run-v1 and its actions are older: they come from that commit's own tests/stored/.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import lp_gym
from lp_gym import agents
from lp_gym.cli import main
from lp_gym.envs import TrainingAids

HERE = Path(__file__).resolve().parent
OFF_POLICY = "--tune width=8 --tune buffer_size=1000 --timesteps 2048 --episodes 50"
SMALL = "--tune rollout=256 --tune batch_size=128 --timesteps 2048 --episodes 50"
INPUTS = {
    "tasks.csv": "task,size,probability\ntranslate,1.5 MB,25%\nrender,200 kB,75%\n",
    "edges.csv": "from,to,probability,size\ncapture,detect,0.8,12\ncapture,store,0.2,5\ndetect,capture,1,3\n",
    "scenario.toml": """format_version = 1
env = "Trace-v0"
num_slots = 6
candidates = "tasks.csv"

[channel]
path = "drive.csv"
column = "SNR"
spans = [0.5, 0.2, 0.3]
fading = { kind = "gamma", shape = 3 }
""",
    "grid.toml": """format_version = 1
seeds = [0, 1]
timesteps = 1024
episodes = 50
algorithms = [{ label = "small", settings = { rollout = 256, width = 4 } }]

[scenarios]
fast = { env = "Fast-v0", num_candidates = 5 }
drive = "drive.csv"
""",
}


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    levels = 12 + 4 * np.sin(np.arange(400) / 9) + np.random.default_rng(1).normal(0, 2, 400)
    rows = [f"{row / 10:.1f},{'NA' if row == 77 else f'{level:.1f}'}\n" for row, level in enumerate(levels)]
    Path("drive.csv").write_text("time (s),SNR (dB)\n" + "".join(rows))


def interrupt(done, total):
    if done > total // 2:
        raise KeyboardInterrupt


def write_outputs():
    for line in (
        f"train --out ppo-seed-1 --seed 1 {SMALL}",
        f"train --out ppo-seed-2 --seed 2 {SMALL}",
        f"train --out ppo-plain --env Correlated-v0 --plain --set action_units=bits --tune width=8 {SMALL}",
        f"train --out ppo-trace --scenario scenario.toml --tune width=8 {SMALL}",
        f"train --out ppo-program --scenario edges.csv --tune width=8 {SMALL}",
        f"train --out sac --algo sac --env Slow-v0 {OFF_POLICY}",
        f"train --out td3 --algo td3 {OFF_POLICY}",
        "sweep grid.toml --out sweep --workers 1",
        "benchmark --policy conservative --policy ppo-seed-2 --policy ppo-seed-1 --episodes 200 "
        "--out results.json --out results.csv",
        "benchmark --scenario drive.csv --episodes 200 --out trace-results.json --out trace-results.csv",
        "export --policy ppo-seed-1 --sb3 ppo.zip",
        "export --policy conservative --episodes 3 --out datasets --set num_candidates=3",
    ):
        main(line.split())
    with contextlib.suppress(KeyboardInterrupt):
        settings = {"rollout": 256, "batch_size": 128}
        agents.train("LivePrefetch/Fast-v0", "interrupted", timesteps=2048, settings=settings, progress=interrupt)
    env = TrainingAids(gymnasium.make("LivePrefetch/Correlated-v0", num_candidates=3), shaping=False)
    Path("spec.json").write_text(env.spec.to_json())


def tidy(folder):
    """Drop locks and pictures, and move the paths that results mention to a folder that does not exist."""
    for path in [path for path in folder.rglob("*") if path.is_file()]:
        if path.name == ".lock" or path.suffix in (".png", ".html"):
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
    older = Path(lp_gym.__file__).parent.parent / "tests" / "stored"
    if lp_gym.__version__ != "0.1.0" or not older.is_dir():
        sys.exit("Only the released code may make these files.")
    if not (HERE / "stored").exists():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            write_inputs()
            write_outputs()
            tidy(Path.cwd())
            shutil.copytree(older, ".", dirs_exist_ok=True)
            shutil.copytree(".", HERE / "stored")
    sys.exit(pytest.main([str(HERE), "-q", f"--confcutdir={HERE}", "-o", "pythonpath="], [Recorder()]))
