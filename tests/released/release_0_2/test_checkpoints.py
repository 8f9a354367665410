"""Zips that SB3's `CheckpointCallback` saved during `train` open, and act as they did."""

import json
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

FOLDER = Path(__file__).parent / "checkpoints"


@pytest.mark.parametrize("name", ["aided", "plain"])
def test_a_checkpoint_acts_as_it_did(name):
    model = PPO.load(FOLDER / f"{name}.zip", device="cpu")
    action = model.predict(np.linspace(0.1, 0.9, model.observation_space.shape[0]), deterministic=True)[0]
    np.testing.assert_allclose(action, json.loads((FOLDER / "actions.json").read_text())[name], atol=1e-5)
