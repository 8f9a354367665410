"""What several test files share."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies

import lp_gym
from lp_gym.model.episodes import draw_episodes
from lp_gym.model.ids import ENV_DEFAULTS

ROOT = Path(__file__).parent.parent
IDS = sorted(name for name, keywords in ENV_DEFAULTS.items() if "num_phones" not in keywords)  # One phone's.
CELL = "LivePrefetch/Cell-v0"
SLOW, FAST, CORRELATED, TRACE, PROGRAM, RADIO = (
    f"LivePrefetch/{name}-v0" for name in ("Slow", "Fast", "Correlated", "Trace", "Program", "Radio")
)
CASES = json.loads((ROOT / "tests" / "reference_cases.json").read_text())
DATA = ROOT.parent / "shared" / "data"  # Third-party measurements. Tests that read them skip without them.
GAMMA = {"kind": "gamma", "shape": 2}
TWO_STATES = {"kind": "markov", "gains": [0.5, 2.0], "transitions": [[0.9, 0.1], [0.3, 0.7]]}


def play(env, policy, **reset):
    """One episode of a single env: its observations, and the info of each step."""
    observations, infos, finished = [env.reset(**reset)[0]], [], False
    while not finished:
        observation, reward, finished, truncated, info = env.step(policy(observations[-1]))
        assert not truncated
        assert reward == -info["energy"]
        observations.append(observation)
        infos.append(info)
    return np.array(observations), infos


def acting(policy):
    return lambda observation: policy.predict(observation)[0]


def random_instances(count, width, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 10, (count, width)), rng.dirichlet(np.ones(width), count)


@strategies.composite
def extreme_scenarios(draw):
    """Keywords at the edges of what is supported."""

    def decades(low, high):
        return strategies.floats(low, high).map(lambda exponent: 10.0**exponent)

    width, slots = draw(strategies.integers(1, 5)), draw(strategies.integers(1, 6))
    sizes = [draw(decades(-6, 12))] + [draw(decades(-6, 12) | strategies.just(0.0)) for _ in range(width - 1)]
    chances = np.array([1.0] + [draw(decades(-12, 0) | strategies.just(0.0)) for _ in range(width - 1)])
    gain = draw(decades(-9, 9))
    channels = [
        {"kind": "constant", "gain": gain},
        {"kind": "gamma", "shape": draw(strategies.sampled_from([1.05, 2, 50])), "mean": gain},
        {"kind": "rayleigh", "mean": gain, "min_gain": gain / 1000},
        {"kind": "lognormal", "sigma_db": 8, "mean": gain},
        TWO_STATES | {"gains": [gain, gain * 3]},
        TWO_STATES | {"gains": [1e-9, 1e9]},
    ]
    keywords = {
        "sizes": sizes,
        "probabilities": np.roll(chances / chances.sum(), draw(strategies.integers(0, 1)) * (min(sizes) > 0)).tolist(),
        "num_slots": slots,
        "prefetch_slots": draw(strategies.integers(0, slots)),
        "monomial_order": draw(strategies.sampled_from([1.1, 1.5, 2, 3.7, 8])),
        "channel": draw(strategies.sampled_from(channels)),
    }
    lp_gym.Scenario(**keywords)
    return keywords


def looped_energy(env, act, count, begin=None):
    """The mean energy of a hand-written loop over the episodes that `evaluate` draws with seed 0."""
    scenario, total = env.unwrapped.scenario, 0.0
    drawn = draw_episodes(scenario, np.random.default_rng(0), count).of_phone(0)
    for row in range(count):
        tasks = {
            "sizes": drawn.sizes[row, 0],
            "probabilities": drawn.probabilities[row, 0],
            "task": drawn.tasks[row, 0],
        }
        observation, finished = env.reset(options=tasks | {"gains": drawn.gains[row]})[0], False
        if begin is not None:
            begin()
        while not finished:
            observation, _, finished, _, info = env.step(act(observation))
            total += info["energy"]
    return total / count
