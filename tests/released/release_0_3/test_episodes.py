"""A seed draws the same episodes in a cell and on a replay."""

import gymnasium
import numpy as np
import pytest

from lp_gym.envs import parallel_env

MARKOV = {"kind": "markov", "shape": 2, "correlation": 0.8}
CELLS = {
    "default": {},
    "one phone": {"num_phones": 1},
    "memory": {"num_phones": 3, "channel": MARKOV, "num_slots": 4, "prefetch_slots": 2, "gain_history": 2},
    "fixed tasks": {"num_phones": 2, "sizes": [9, 5, 2], "probabilities": [0.7, 0, 0.3], "action_units": "bits"},
    "no reveal": {"num_phones": 2, "num_candidates": 2, "num_slots": 3, "prefetch_slots": 3, "monomial_order": 2.5},
}
REPLAYS = {
    "default": {},
    "default, test": {"split": "test"},
    "table": {"replay": {"path": "predictions.csv", "max_candidates": 3}},
    "table, validation": {"replay": "predictions.csv", "split": "validation", "channel": MARKOV, "prefetch_slots": 3},
    "table and radio": {"replay": "predictions.csv", "radio": {"bandwidth_hz": 200}},
    "log": {"replay": {"path": "log.csv", "unit": "bits", "max_candidates": 2}, "split": "test"},
}
CASES = {f"cell, {name}": ("Cell", keywords) for name, keywords in CELLS.items()}
CASES |= {f"replay, {name}": ("Replay", keywords) for name, keywords in REPLAYS.items()}
SHOWN = ("bits", "airtime", "energy", "task", "late_bits")

pytestmark = [pytest.mark.usefixtures("home"), pytest.mark.filterwarnings("ignore:.*only the likeliest")]


def action_in(space, step):
    """Small, and different for each row, phone, candidate and step."""
    shares = 0.05 + 0.03 * ((step + np.arange(space.low.size)) % 7).reshape(space.shape)
    return (space.low + shares * (space.high - space.low)).astype(np.float32)


def plain(transition):
    *numbers, info = transition
    return [*(np.asarray(each).tolist() for each in numbers), {k: np.array(info[k]) for k in SHOWN if k in info}]


@pytest.mark.parametrize("case", CASES)
def test_single(case, unchanged):
    name, keywords = CASES[case]
    env = gymnasium.make(f"lp_gym:LivePrefetch/{name}-v0", **keywords)
    seen = [env.reset(seed=2**40)[0].tolist()]
    for step in range(7):
        seen.append(plain(transition := env.step(action_in(env.action_space, step))))
        if transition[2]:
            seen.append(env.reset()[0].tolist())
    unchanged("walk", seen, atol=1e-7)
    unchanged("seed 0", env.reset(seed=0)[0], atol=1e-7)
    spaces = (env.observation_space, env.action_space)
    unchanged("shapes", [[space.shape, str(space.dtype)] for space in spaces])


@pytest.mark.parametrize("seed", [0, [3, 4]], ids=["one seed", "a list"])
@pytest.mark.parametrize("case", CASES)
def test_vector(case, seed, unchanged):
    name, keywords = CASES[case]
    envs = gymnasium.make_vec(f"lp_gym:LivePrefetch/{name}-v0", num_envs=2, **keywords)
    first = envs.reset(seed=seed)[0].tolist()
    seen = [plain(envs.step(action_in(envs.action_space, step))) for step in range(8)]
    unchanged("walk", [first, [each[1:4] for each in seen], seen[4], seen[7]], atol=1e-7)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("name", ["Cell", "Replay"])
def test_a_wide_batch(name, mode, unchanged):
    envs = gymnasium.make_vec(f"lp_gym:LivePrefetch/{name}-v0", num_envs=1500, autoreset_mode=mode)
    envs.reset(seed=5)
    for step in range(13):
        observations = envs.step(action_in(envs.action_space, step))[0]
    unchanged("rows", observations[::700])
    unchanged("means", observations.astype(float).mean(axis=0), rtol=1e-6, atol=0)


def test_a_cells_options_fix_what_they_name(unchanged):
    env = gymnasium.make("LivePrefetch/Cell-v0", num_phones=2, num_candidates=2)
    gains = [[1, 2, 0.5, 3, 1], [0.2, 1, 4, 1, 2]]
    for options in ({"gains": gains}, {"sizes": [6, 3], "probabilities": [[0.5, 0.5], [0.9, 0.1]], "task": [1, 0]}):
        seen = [env.reset(seed=1, options=options)[0].tolist()]
        seen += [plain(env.step(action_in(env.action_space, step))) for step in range(5)]
        unchanged(" ".join(options), seen, atol=1e-7)


@pytest.mark.parametrize(("reward", "case"), [("team", "default"), ("own", "memory"), ("own", "fixed tasks")])
def test_parallel_env(reward, case, unchanged):
    pytest.importorskip("pettingzoo")
    env = parallel_env(reward, **CELLS[case])
    seen = [env.reset(seed=7)[0], list(env.agents)]
    while env.agents:
        actions = {agent: action_in(env.action_space(agent), len(seen) + n) for n, agent in enumerate(env.agents)}
        observations, rewards, terminations, truncations, infos = env.step(actions)
        last = env.possible_agents[-1]
        seen.append([rewards, terminations, truncations, plain([observations[last], infos[last]])])
    env.reset()
    unchanged("walk", [*seen, env.state()], atol=1e-7)
