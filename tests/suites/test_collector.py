"""Scoring an environment inside Minari's `DataCollector`."""

import json

CODE = """
import json, gymnasium, minari, numpy as np, lp_gym
from lp_gym.evaluation import evaluate

class Tagged(minari.DataCollector):
    tag = "mine"

class Doubling(minari.DataCollector):
    def step(self, action):
        return super().step(2 * action)

env, idle = Tagged(gymnasium.make("LivePrefetch/Slow-v0")), np.full(4, -1, np.float32)
for episode in range(3):
    env.reset(seed=episode)
    for slot in range(5):
        if slot == 2:
            evaluate(env, lambda _: idle, episodes=4)
        env.step(idle)
lengths = [len(episode) for episode in env.create_dataset("mine/idle-v0")]
try:
    evaluate(Doubling(gymnasium.make("LivePrefetch/Slow-v0")), lambda _: idle, episodes=4, wrappers=True)
except lp_gym.InputError as error:
    print(json.dumps([lengths, str(error)]))
"""


def test_a_dataset_gains_no_episodes(require, python, tmp_path, monkeypatch):
    require("minari", "jax")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    lengths, refusal = json.loads(python("-c", CODE).splitlines()[-1])
    assert lengths == [5, 5, 5]
    assert "Doubling" in refusal and "RecordRegret" in refusal
