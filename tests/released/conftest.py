"""These tests stand alone, so that the folder can be run against any commit."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lp_gym
from lp_gym.cli import main

HERE = Path(__file__).parent
ANSWERS = HERE / "answers.json"
LOOPBACK_ONLY = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def as_json(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def assert_holds(found, expected, rtol=0.0, atol=0.0, where="value"):
    """`found` has all that `expected` has. A mapping may have gained keys, and a null may have gained a value."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), where
        for key, each in expected.items():
            assert_holds(found[key], each, rtol, atol, f"{where}[{key!r}]")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for index, each in enumerate(expected):
            assert_holds(found[index], each, rtol, atol, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert abs(found - expected) <= atol + rtol * abs(expected), f"{where} is {found}, and was {expected}"
    elif expected is not None:
        assert found == expected, where


@pytest.fixture
def holds():
    return lambda found, expected, **tolerances: assert_holds(as_json(found), expected, **tolerances)


@pytest.fixture(scope="session")
def answers(pytestconfig):
    return pytestconfig.recording if hasattr(pytestconfig, "recording") else json.loads(ANSWERS.read_bytes())


@pytest.fixture
def released(request, answers):
    """`released(label, value)` is what `value` was in the release. Under make.py, it is being recorded."""

    def look_up(label, value):
        key = f"{request.node.name}: {label}"
        if hasattr(request.config, "recording"):
            answers[key] = as_json(value)
        return answers[key]

    return look_up


@pytest.fixture
def unchanged(released, holds):
    """Assert that a value is as in the release. The default tolerances allow for float32 on another processor."""

    def check(label, value, rtol=1e-4, atol=1e-5):
        holds(value, released(label, value), rtol=rtol, atol=atol, where=label)

    return check


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Work in a copy of the user's files."""
    folder = shutil.copytree(HERE / "stored", tmp_path / "home")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return folder


@pytest.fixture
def command(home, capsys):
    """Run `lp-gym`, which must succeed, and return what it printed: parsed, if --json was given."""

    def run(line):
        capsys.readouterr()
        try:
            main(line.split())
        except SystemExit as stop:
            assert not stop.code, capsys.readouterr().err
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in line else printed

    return run


@pytest.fixture
def offline_python(home, monkeypatch):
    """Run code in a process that has no network but loopback, where the system allows that; parse its last line."""
    monkeypatch.setenv("PYTHONPATH", str(Path(lp_gym.__file__).parent.parent))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_DISABLE_TELEMETRY", "1")
    allowed = shutil.which("unshare") and not subprocess.run([*LOOPBACK_ONLY, "true"], capture_output=True).returncode

    def run(code):
        words = [*(LOOPBACK_ONLY if allowed else []), sys.executable, "-c", code]
        done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


@pytest.fixture
def walk():
    """`walk(env, seed, steps)`: the observations, rewards and infos of a single env under fixed actions."""

    def play(env, seed, steps):
        low, high = env.action_space.low, env.action_space.high
        observation, info = env.reset(seed=seed)
        seen = {"observation": [observation.copy()], "reward": [], "ended": [], "energy": [], "task": []}
        for step in range(steps):
            action = low + (high - low) * (0.05 + 0.1 * ((step + np.arange(len(low))) % 3))
            observation, reward, terminated, truncated, info = env.step(action.astype(np.float32))
            assert not truncated
            if terminated:
                observation = env.reset()[0]
            now = observation.copy(), float(reward), bool(terminated), float(info["energy"]), int(info["task"])
            for column, value in zip(seen.values(), now, strict=True):
                column.append(value)
        return seen

    return play
