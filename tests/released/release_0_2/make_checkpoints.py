"""Make checkpoints/. This ran once, with commit cd973ea on PYTHONPATH."""

import json
import tempfile
from pathlib import Path

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback

import lp_gym
from lp_gym import agents

FOLDER = Path(__file__).resolve().parent / "checkpoints"

if __name__ == "__main__":
    assert lp_gym.__version__ == "0.2.0", "Only the released code may make these files."
    FOLDER.mkdir()
    actions = {}
    for name in ("aided", "plain"):
        with tempfile.TemporaryDirectory() as scratch:
            small = {"timesteps": 256, "settings": {"rollout": 128, "batch_size": 128, "width": 4}}
            callback = CheckpointCallback(1, scratch)
            agents.train("LivePrefetch/Fast-v0", f"{scratch}/run", plain=name == "plain", callback=callback, **small)
            (FOLDER / f"{name}.zip").write_bytes(max(Path(scratch).glob("*.zip")).read_bytes())
        model = PPO.load(FOLDER / f"{name}.zip", device="cpu")
        observation = np.linspace(0.1, 0.9, model.observation_space.shape[0])
        actions[name] = model.predict(observation, deterministic=True)[0].tolist()
    (FOLDER / "actions.json").write_text(json.dumps(actions) + "\n")
