"""A seed draws the same episodes with a radio, with a history of gains, and on a set of traces."""

import gymnasium
import numpy as np
import pytest

DRIVES = {"kind": "trace", "path": "drives"}
CASES = {
    "radio": ("Radio", {}),
    "weak radio": ("Radio", {"radio": {"snr_db": 12}, "prefetch_slots": 2, "action_units": "bits"}),
    "radio with no reveal": ("Radio", {"sizes": [9e4, 5e4, 2e4], "probabilities": [0.7, 0, 0.3], "prefetch_slots": 5}),
    "radio and program": ("Program", {"radio": {"bandwidth_hz": 200}}),
    "history": ("Fast", {"gain_history": 3}),
    "history of a chain": ("Correlated", {"gain_history": 7}),
    "history of a trace": ("Trace", {"gain_history": 2}),
    "history of a program": ("Program", {"gain_history": 2}),
    "set": ("Trace", {"channel": DRIVES}),
    "set, validation": ("Trace", {"channel": DRIVES, "split": "validation"}),
    "set, test": ("Trace", {"channel": DRIVES, "split": "test", "gain_history": 3}),
}

pytestmark = pytest.mark.usefixtures("home")


def small_actions(envs):
    space = envs.action_space
    return (space.low + 0.15 * (space.high - space.low)).astype(np.float32)


@pytest.mark.parametrize("case", CASES)
def test_single(case, walk, unchanged):
    name, keywords = CASES[case]
    env = gymnasium.make(f"lp_gym:LivePrefetch/{name}-v0", **keywords)
    for seed in (0, 2**40):
        unchanged(f"seed {seed}", walk(env, seed, 12), atol=1e-9)


@pytest.mark.parametrize("seed", [0, [3, 4]], ids=["one seed", "a list"])
@pytest.mark.parametrize("case", CASES)
def test_vector(case, seed, unchanged):
    name, keywords = CASES[case]
    envs = gymnasium.make_vec(f"lp_gym:LivePrefetch/{name}-v0", num_envs=2, **keywords)
    seen = [envs.reset(seed=seed)[0].tolist()]
    for _ in range(8):
        *transition, info = envs.step(small_actions(envs))
        seen.append([each.tolist() for each in (*transition, info["task"], info.get("late_bits", np.zeros(2)))])
    unchanged("walk", seen, atol=1e-9)


@pytest.mark.parametrize("name", ["Fast", "Correlated", "Radio"])
def test_a_wide_batch(name, unchanged):
    envs = gymnasium.make_vec(f"lp_gym:LivePrefetch/{name}-v0", num_envs=2048)
    envs.reset(seed=5)
    for _ in range(7):
        observations = envs.step(small_actions(envs))[0]
    unchanged("rows", observations[::500])
    unchanged("means", observations.astype(float).mean(axis=0), rtol=1e-6, atol=0)
