"""The policy `optimal` on a long period with a radio, against release 0.3.0: python benchmarks/optimum.py

It needs the clone's git history.
"""

from timing import ROOT, rates, release_folder, worker  # isort: skip (It limits the threads.)

from lp_gym.cli.output import print_table

RELEASE, LEAST = "367b53d", 10
EPISODE = """
import gymnasium
from lp_gym.baselines import make_policy
envs = gymnasium.make_vec(
    "LivePrefetch/Radio-v0", {}, num_slots=50, prefetch_slots=40, channel={{"kind": "rayleigh"}},
    sizes=[1.6e6, 4e6, 8e6, 16e6, 24e6], probabilities=[0.35, 0.3, 0.2, 0.1, 0.05],
    radio={{"bandwidth_hz": 10e6, "max_power_dbm": 23, "circuit_power_watts": 0.8, "amplifier_efficiency": 0.3}},
)
policy = make_policy("optimal", envs)
envs.reset(seed=0)
def work():
    observations, _ = envs.reset()
    for _ in range(50):
        observations = envs.step(policy.predict(observations)[0])[0]
work()  # Until every loop has had enough work to be compiled.
"""

if __name__ == "__main__":
    rows = []
    with release_folder(RELEASE) as old:
        for count, turns in ((1, 11), (100, 3)):
            setup = EPISODE.format(count)
            with worker(ROOT, setup, "work()") as now, worker(old, setup, "work()") as before:
                ours, theirs = rates(now, before, turns=turns)
            times = (f"{1000 / (count * rate):.3g}" for rate in (ours, theirs))
            rows.append([count, *times, f"{ours / theirs:.1f}", LEAST, "yes" if ours >= LEAST * theirs else "NO"])
    print_table(["episodes at once", "ms an episode", "the release's", "speed over it", "target", "met"], rows)
