"""Make stored/ and answers.json. This ran once, with commit cd973ea on PYTHONPATH."""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import lp_gym
from lp_gym import agents
from lp_gym.cli import main

HERE = Path(__file__).resolve().parent
SMALL = "--tune rollout=256 --tune batch_size=128 --tune width=8 --timesteps 2048 --episodes 50"
INPUTS = {
    "family.toml": """env = "Fast-v0"

[family]
num_candidates = [2, 5]
num_slots = [3, 6]
prefetch_slots = [1, 5]
channel = [{ kind = "constant" }, { kind = "gamma", shape = [2, 8] }]
""",
    "set.toml": 'format_version = 1\nenv = "Trace-v0"\ngain_history = 3\n\n[channel]\npath = "drives"\n',
    "grid.toml": """format_version = 1
seeds = [0, 1]
timesteps = 1024
episodes = 50
algorithms = [{ label = "small", settings = { rollout = 256, width = 4 } }]

[scenarios]
radio = { env = "Radio-v0", radio = { snr_db = 15 } }
drives = "set.toml"
""",
}


def write_inputs():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    Path("drives").mkdir()
    rng = np.random.default_rng(2)
    for number in range(6):
        levels = 10 + number + 4 * np.sin(np.arange(80) / 7) + rng.normal(0, 1.5, 80)
        rows = [f"{row / 10:.1f},{level:.1f}\n" for row, level in enumerate(levels)]
        Path(f"drives/day{number}.csv").write_text("time (s),SNR (dB)\n" + "".join(rows))


def interrupt(done, total):
    if done > total // 2:
        raise KeyboardInterrupt


def write_outputs():
    for line in (
        f"train --out ppo-fast --seed 1 {SMALL}",
        f"train --out ppo-radio --env Radio-v0 {SMALL}",
        f"train --out ppo-set --scenario set.toml {SMALL}",
        f"train --out ppo-family --scenario family.toml {SMALL}",
        "sweep grid.toml --out sweep --workers 1",
        "benchmark --env Radio-v0 --policy conservative --policy ppo --policy ppo-radio --episodes 200 "
        "--out radio-results.json --out radio-results.csv",
        "benchmark --scenario set.toml --episodes 200 --out set-results.json --out set-results.csv",
        "export --policy ppo-radio --sb3 ppo.zip",
    ):
        main(line.split())
    with contextlib.suppress(KeyboardInterrupt):
        settings = {"rollout": 256, "batch_size": 128, "width": 8}
        agents.train("LivePrefetch/Correlated-v0", "interrupted", timesteps=2048, settings=settings, progress=interrupt)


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
    if lp_gym.__version__ != "0.2.0":
        sys.exit("Only the released code may make these files.")
    if not (HERE / "stored").exists():
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            write_inputs()
            write_outputs()
            tidy(Path.cwd())
            shutil.copytree(".", HERE / "stored")
    sys.exit(pytest.main([str(HERE), "-q", f"--confcutdir={HERE.parent}", "-o", "pythonpath="], [Recorder()]))
