"""How long the first commands take as whole processes, beside the last release. It needs the clone's git history.

*Cold* is with nothing compiled by numba, as in a new container, and *warm* is with its cache filled. Python's own
bytecode is there in both, as it is after an install. Each figure is the median of several turns, on one core.

    python benchmarks/startup.py [--turns 3] [--cpu] [JOB ...]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import ROOT, release_folder

TARGETS = {"cold": 1.0, "warm": 1.0}
STEP = "import gymnasium; e = gymnasium.make('lp_gym:LivePrefetch/Fast-v0'); e.reset(); e.step(e.action_space.sample())"
JOBS = {
    "step": ["-c", STEP],
    "solve": ["-m", "lp_gym", "solve", "--sizes", "1.5MB,200kB", "--probabilities", "75%,25%"],
    "ppo": ["-m", "lp_gym", "benchmark", "--policy", "ppo", "--policy", "conservative"],
    "radio": ["-m", "lp_gym", "benchmark", "--env", "Radio-v0"],
}


def run(folder, arguments, cache):
    """Run Python on the lp_gym in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed in {folder}:\n{done.stderr}")


def cold_and_warm(folder, arguments, clock):
    """The seconds of a first run, and of the next."""
    seconds = {}
    with tempfile.TemporaryDirectory() as cache:
        for state in TARGETS:
            began = clock()
            run(folder, arguments, cache)
            seconds[state] = clock() - began
    return seconds


def processor_seconds():
    return os.times().children_user + os.times().children_system


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"Some of {', '.join(JOBS)}. Default: all.")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="Count processor time, which a busy machine disturbs less.")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"There is no job {unknown.pop()}.")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    clock = processor_seconds if options.cpu else time.perf_counter
    print("| Job | Cache | Seconds | Last release | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |")
    with release_folder() as release:
        for folder in (ROOT, release):
            run(folder, ["-m", "compileall", "-q", "lp_gym", *(["baselines", "agents"] if folder == ROOT else [])], "")
        for name in options.jobs or JOBS:
            turns = [[cold_and_warm(each, JOBS[name], clock) for each in (ROOT, release)] for _ in range(options.turns)]
            for state, target in TARGETS.items():
                ours, theirs = (statistics.median(turn[side][state] for turn in turns) for side in (0, 1))
                verdict = "met" if theirs / ours >= target else "MISSED"
                print(f"| {name} | {state} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.2f} | {target:g}: {verdict} |")


if __name__ == "__main__":
    main()
