"""A seed draws the same episodes on every id."""

import gymnasium
import numpy as np
import pytest

NAMES = ["Slow", "Fast", "Correlated", "Trace", "Program"]
CHANNELS = {
    "rayleigh": {"kind": "rayleigh", "min_gain": 0.01, "mean": 2},
    "rician": {"kind": "rician", "k_factor": 3, "min_gain": 0.01},
    "lognormal": {"kind": "lognormal", "sigma_db": 6},
    "chain": {"kind": "markov", "gains": [0.5, 2.0], "transitions": [[0.9, 0.1], [0.3, 0.7]]},
    "doppler": {"kind": "markov", "doppler_hz": 10, "slot_seconds": 0.01, "num_states": 8},
}


def steps_for(name):
    """Enough to begin a second episode."""
    return 55 if name == "Program" else 12


@pytest.mark.parametrize("name", NAMES)
def test_single(name, walk, unchanged):
    env = gymnasium.make(f"lp_gym:LivePrefetch/{name}-v0")
    for seed in (0, 1, 2**40):
        unchanged(f"seed {seed}", walk(env, seed, steps_for(name)))


@pytest.mark.parametrize("mode", ["NEXT_STEP", "SAME_STEP"])
@pytest.mark.parametrize("name", NAMES)
def test_vector(name, mode, unchanged):
    envs = gymnasium.make_vec(f"lp_gym:LivePrefetch/{name}-v0", num_envs=3, autoreset_mode=mode)
    actions = np.full(envs.action_space.shape, -0.7, dtype=np.float32)
    for seed in (0, 7):
        seen = [envs.reset(seed=seed)[0].tolist()]
        for _ in range(steps_for(name)):
            *transition, info = envs.step(actions)
            seen.append([each.tolist() for each in (*transition, info["task"])])
        unchanged(f"seed {seed}", seen)


@pytest.mark.parametrize("channel", CHANNELS)
def test_other_keywords(channel, walk, unchanged):
    keywords = {"num_candidates": 3, "total_bits": 50, "num_slots": 4, "prefetch_slots": 2, "monomial_order": 3}
    keywords |= {"energy_coefficient": 0.5, "action_units": "bits", "channel": CHANNELS[channel]}
    unchanged("walk", walk(gymnasium.make("lp_gym:LivePrefetch/Fast-v0", **keywords), 3, 8))


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_a_trace_file(split, home, walk, unchanged):
    env = gymnasium.make("lp_gym:LivePrefetch/Trace-v0", channel={"kind": "trace", "path": "drive.csv"}, split=split)
    unchanged("walk", walk(env, 0, 20))


def test_reset_options():
    env = gymnasium.make("lp_gym:LivePrefetch/Fast-v0", sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1])
    env.reset(seed=0, options={"gains": [1, 2, 0.5, 1, 4], "task": 1})
    steps = [env.step(action) for action in ([0, -1, -1], *[[-1, -1, -1]] * 4)]
    assert [step[1] for step in steps] == pytest.approx([-(6**2), 0, 0, 0, -(5**2) / 4])
    assert steps[-1][4]["bits"].tolist() == pytest.approx([0, 5, 0])
