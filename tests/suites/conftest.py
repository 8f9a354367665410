import importlib.util
import os
import shutil
import subprocess
import sys

import pytest

OFFLINE = {
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "WANDB_MODE": "disabled",
    "OMP_NUM_THREADS": "1",
}


@pytest.fixture
def require(monkeypatch):
    """Skip unless the packages are installed; with LP_GYM_REQUIRE_SUITES=1, fail."""
    for name, value in OFFLINE.items():
        monkeypatch.setenv(name, value)

    def check(*packages):
        for package in (each for each in packages if importlib.util.find_spec(each) is None):
            stop = pytest.fail if os.getenv("LP_GYM_REQUIRE_SUITES") == "1" else pytest.skip
            stop(f"{package} is not installed: run make test-suites.")

    return check


def usable(prefix):
    return shutil.which(prefix[0]) and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0


@pytest.fixture
def python(tmp_path):
    """Run Python in a temporary folder and return its output. Where it can, it has no network but loopback."""
    jail = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

    def run(*arguments, under=()):
        command = [*(jail if usable(jail) else []), *under, sys.executable, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        print(done.stdout)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def strace(tmp_path):
    """A command prefix that logs every address that a process tree uses; empty where strace cannot run."""
    prefix = ["strace", "-f", "--seccomp-bpf", "-e", "trace=bind,connect,sendto", "-o", tmp_path / "calls.log"]
    return prefix if usable(prefix) else []
