"""Nothing that is fitted on a replay may depend on its test split."""

import gymnasium
import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file

from lp_gym import InputError
from lp_gym.agents import train
from lp_gym.baselines import make_policy, policy_names
from lp_gym.evaluation import evaluate
from lp_gym.inputs.predictions.replay import EXAMPLE_TABLE

REPLAY = "LivePrefetch/Replay-v0"


def table(is_changed):
    """The example. In its test split another task runs, which is new and larger than any other."""
    rows = pd.read_csv(EXAMPLE_TABLE, comment="#")
    if not is_changed:
        return rows
    is_test = rows.run > 140
    new = rows[is_test & (rows.ran == 1)].assign(task="aardvark", probability=0.0, **{"size (kbit)": 5000})
    return pd.concat([new, rows.assign(ran=rows.ran * ~is_test)])


def log(is_changed):
    """Forty runs of five events. In the test runs, all but the first event become a new and larger task."""
    rng, events = np.random.default_rng(0), np.arange(200)
    tasks = rng.integers(1, 12, 200)
    if is_changed:
        tasks[(events >= 140) & (events % 5 > 0)] = 0
    return pd.DataFrame({"run": events // 5, "time": events, "task": tasks, "bytes": np.where(tasks, 100 * tasks, 9e5)})


def shown(source, split, count=300):
    """The observations of some episodes in which nothing is sent, slot by slot."""
    envs = gymnasium.make_vec(REPLAY, count, replay=source, split=split)
    return np.array([envs.reset(seed=0)[0], *(envs.step(-np.ones((count, 9)))[0] for _ in range(5))])


@pytest.mark.parametrize("source", [table, log])
def test_changing_what_ran_in_the_test_split_changes_nothing_before_it(source, tmp_path):
    before, after = source(False), source(True)
    if source is table:  # Periods are numbered as they appear, so keep that order.
        after = after.sort_values("period", kind="stable")
    for split in ("train", "validation"):
        assert np.array_equal(shown(before, split), shown(after, split))
    tests = shown(before, "test"), shown(after, "test")
    assert not np.array_equal(tests[0][4], tests[1][4])
    if source is table:
        assert np.array_equal(tests[0][:4], tests[1][:4])
    else:  # Later periods of a run follow another task, so only its first is the same.
        sources = (
            gymnasium.make(REPLAY, replay=each, split="test").unwrapped.scenario.source for each in (before, after)
        )
        firsts = [each.recorded(np.arange(0, 60, 5)) for each in sources]
        assert np.array_equal(firsts[0][:2], firsts[1][:2])

    envs = [gymnasium.make(REPLAY, replay=each, split="test") for each in (before, after)]
    for name in policy_names(envs[0]):
        actions = [make_policy(name, env).predict(tests[0][0, :40])[0] for env in envs]
        assert np.array_equal(*actions), name

    folders = tmp_path / "before", tmp_path / "after"
    for env, folder in zip(envs, folders, strict=True):
        train(env, folder, timesteps=1024, settings={"rollout": 512, "batch_size": 256})
    first, second = (load_file(folder / "best.safetensors") for folder in folders)
    assert all(np.array_equal(first[name], second[name]) for name in first)


def test_the_checkpoint_is_chosen_by_the_real_energy_of_the_validation_split(tmp_path):
    env = gymnasium.make(REPLAY, replay=table(False), channel={"kind": "constant"})
    agent = train(env, tmp_path, timesteps=1024, settings={"rollout": 512, "batch_size": 256})
    result = evaluate(env, {"agent": agent}, episodes=140, split="validation")["agent"]
    assert agent.about["validation_energy"] == pytest.approx(result.energy, rel=1e-5)
    assert not result.away
    assert (tmp_path / "inputs/replay/DataFrame.csv").exists()


@pytest.mark.parametrize(("present", "missing"), [("train", "validation"), ("validation", "train")])
def test_training_needs_both_earlier_splits(present, missing, tmp_path):
    with pytest.raises(InputError, match=f"no period in the {missing} split"):
        train(gymnasium.make(REPLAY, replay=table(False).assign(split=present)), tmp_path / "run")
    assert not (tmp_path / "run").exists()
