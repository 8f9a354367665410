"""A sweep on a real Ray cluster of two nodes, inside a network namespace that has only loopback.

pytest runs this file as a script in that namespace. The script starts the cluster, and reports what it saw.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

UNSHARE = ["unshare", "--net", *(["--map-root-user"] if hasattr(os, "geteuid") and os.geteuid() else [])]
GRID = """
format_version = 1
episodes = 100
timesteps = 3_000
seeds = [0, 1]
algorithms = [{ label = "tiny", settings = { rollout = 256, batch_size = 256, width = 4 } }, "mine:train"]
scenarios = { walk = "walk.csv", fast = { env = "Fast-v0" } }
"""
LEARNER = """
def train(make_env, timesteps, seed):
    env = make_env()
    share = env.reset(seed=seed)[0][0]
    env.step([-1] * 4)
    return lambda observation: [share - 1] * 4
"""
JOINED = """
import json, sys, ray
from lp_gym.agents import challenge

ray.init(sys.argv[1], log_to_driver=False)
found = challenge(lambda *_: lambda observation: [-1] * 4, rules=2, quick=True, scenarios=["fast"], ray=sys.argv[1])
print(json.dumps([found.failed, ray.is_initialized()]))
"""


@pytest.mark.skipif(importlib.util.find_spec("ray") is None, reason="needs the ray extra")
def test_a_cluster_that_loses_a_worker_ends_with_the_local_results(tmp_path):
    if not all(map(shutil.which, ("unshare", "ip"))) or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs ip, and the right to make a network namespace")
    private, home = tmp_path / "private", tmp_path / "home"
    for folder in (private, home, tmp_path / "view"):
        folder.mkdir()
    (private / "grid.toml").write_text(GRID)
    (private / "mine.py").write_text(LEARNER)
    np.savetxt(private / "walk.csv", np.random.default_rng(0).normal(10, 3, 300), header="snr_db", comments="")
    # Without this file the head asks cloud metadata addresses who hosts it, even with usage statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:  # Short, since it holds Ray's sockets.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
        variables |= {"HOME": str(home), "TMPDIR": scratch, "RAY_TMPDIR": scratch, "OMP_NUM_THREADS": "1"}
        variables |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        variables["RAY_USAGE_STATS_REPORT_URL"] = "http://127.0.0.1:9"  # The head reports that they are off.
        subprocess.run([*UNSHARE, sys.executable, __file__], cwd=tmp_path, env=variables, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())

    assert seen["busy_nodes"] == 2
    assert set(seen["listening"]) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert seen["attempts_to_leave"] == 0
    assert seen["left_running"] == seen["left_folders"] == []
    assert seen["joined_before"] == [[], True]
    assert [seen[run]["status"] for run in ("broken", "mended", "local")] == [1, 0, 0]
    (lost,) = seen["broken"]["failed"]
    assert "WorkerCrashedError" in lost["error"]

    def policies(run):
        scenarios = seen[run]["scenarios"].items()
        return {(name, row["policy"]): row for name, each in scenarios for row in each["results"]}

    survivors = policies("local")
    del survivors[lost["scenario"], lost["job"]]
    assert policies("broken") == survivors
    assert seen["mended"] == seen["local"]
    assert len(seen["rewritten"]) == 1
    for name in ("results.csv", "report.html", "runs/walk/tiny/seed-1/best.safetensors"):
        assert (private / "ray" / name).read_bytes() == (private / "local" / name).read_bytes()
    copy = private / "ray/runs/walk/tiny/seed-0/inputs/channel/walk.csv"
    assert copy.read_bytes() == (private / "walk.csv").read_bytes()


def start_sweep(*arguments):
    """The driver alone sees `private` at `view`, so no worker can open a path that it names."""
    script = 'mount --bind private view && cd view && exec "$@"'
    command = [sys.executable, "-m", "lp_gym", "sweep", "grid.toml", "--json", *arguments]
    variables = {name: value for name, value in os.environ.items() if "OSX_CLUSTER" not in name}
    with Path("printed.json").open("w") as printed:
        return subprocess.Popen(
            ["unshare", "--mount", "sh", "-c", script, "sh", *command], stdout=printed, env=variables
        )


def result_of(driver):
    try:
        return {"status": driver.wait(timeout=600), **json.loads(Path("printed.json").read_text())}
    finally:
        driver.kill()


def workers_in_training(psutil):
    """Those of Ray's, among our own descendants, whose job holds a run's lock and has written a checkpoint there."""
    found = []
    for process in psutil.Process().children(recursive=True):
        try:
            locks = [Path(file.path) for file in process.open_files() if file.path.endswith("run/.lock")]
        except psutil.Error:
            continue
        found += [process.parent().parent() for lock in locks if lock.with_name("last.safetensors").exists()]
    return found


def attempts_to_leave():
    """With only loopback, an attempt to reach another address finds no route, which is counted."""
    names, values = (line.split() for line in Path("/proc/net/snmp").read_text().splitlines()[:2])
    return int(values[names.index("OutNoRoutes")])


def observe():
    assert not subprocess.check_output(["ip", "address", "show", "up"]), "run this through pytest, which isolates it"
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    from ray.cluster_utils import Cluster  # isort: skip
    import psutil  # Ray supplies it.

    cluster, seen, nodes, deadline = Cluster(), {}, set(), time.monotonic() + 600
    try:
        cluster.add_node(node_ip_address="127.0.0.1", num_cpus=1, include_dashboard=False, no_monitor=True)
        cluster.add_node(node_ip_address="127.0.0.1", num_cpus=1)
        driver, victim = start_sweep("--ray", cluster.address, "--out", "ray"), None
        while driver.poll() is None and time.monotonic() < deadline:
            training = workers_in_training(psutil) if len(nodes) < 2 else []
            nodes |= {worker.ppid() for worker in training}
            if training and victim is None:
                sockets = psutil.net_connections()
                seen["listening"] = [each.laddr.ip for each in sockets if each.status == "LISTEN"]
                victim = training[0]
                victim.kill()
            time.sleep(0.1)
        seen |= {"broken": result_of(driver), "busy_nodes": len(nodes)}
        written = {path: path.stat().st_mtime_ns for path in Path("private/ray/jobs").rglob("*.json")}
        seen["mended"] = result_of(start_sweep("--ray", cluster.address, "--out", "ray"))
        seen["rewritten"] = [str(path) for path in written if path.stat().st_mtime_ns != written[path]]
        seen["joined_before"] = json.loads(subprocess.check_output([sys.executable, "-c", JOINED, cluster.address]))
        time.sleep(3)
        seen["left_folders"] = [path.name for path in Path(tempfile.gettempdir()).glob("lp-gym-*")]
    finally:
        started = psutil.Process().children(recursive=True)
        cluster.shutdown()  # By the handles of the processes that it started.
        for process in psutil.wait_procs(started, timeout=3)[1]:
            process.kill()
    alive = psutil.wait_procs(started, timeout=3)[1]
    seen["left_running"] = [process.name() for process in alive if process.status() != "zombie"]
    seen["attempts_to_leave"] = attempts_to_leave()
    seen["local"] = result_of(start_sweep("--workers", "2", "--out", "local"))
    Path("seen.json").write_text(json.dumps(seen))


if __name__ == "__main__":
    observe()
