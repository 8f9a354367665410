"""A run, agent or result may name a module as its kind. Opening it must not import that module."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium
import pytest
from support import FAST

from lp_gym import InputError, agents
from lp_gym.agents import storage
from lp_gym.evaluation import Evaluation, evaluate

KIND = "strangers_link:Steady"
MODULE = """
import numpy as np
import lp_gym

class Steady(lp_gym.Channel):
    law = lp_gym.GainLaw.independent([2], [1])

    def sample(self, rng, count, length):
        return np.full((count, length), 2.0)
"""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stranger")
    (folder / "strangers_link.py").write_text(MODULE)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        env = gymnasium.make(FAST, channel={"kind": KIND})
        agents.train(env, folder / "run", timesteps=256, settings={"rollout": 256, "batch_size": 128, "width": 4})
        evaluate(env, "no-prefetch", episodes=4).save(folder / "result.json")
    del sys.modules["strangers_link"]
    return folder


@pytest.fixture(autouse=True)
def received(trained, tmp_path, monkeypatch):
    """The working folder holds the run and the module, so nothing but our care stands in the way of an import."""
    monkeypatch.chdir(shutil.copytree(trained, tmp_path / "received"))
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    sys.modules.pop("strangers_link", None)


@pytest.mark.parametrize(
    "command",
    [
        "benchmark --policy run",
        "benchmark --policy run/best.safetensors",
        "benchmark --scenario run/scenario.json",
        "play --policy run",
        "train --resume --out run --timesteps 512",
        "train --scenario run/scenario.json",
        "inspect run/scenario.json",
    ],
)
def test_a_command_refuses_and_says_how_to_trust_it(command, cli):
    status, _, error = cli(*command.split())
    assert (status, "strangers_link" in sys.modules) == (2, False)
    assert "--import strangers_link" in error


def test_a_folder_without_its_description_is_no_way_round(cli):
    Path("run/run.json").unlink()
    assert (cli("benchmark", "--policy", "run")[0], "strangers_link" in sys.modules) == (2, False)


def test_nor_is_a_family():
    scenario, run = (json.loads(Path("run", name).read_text()) for name in ("scenario.json", "run.json"))
    Path("run/scenario.json").write_text(json.dumps(scenario | {"channel": {"kind": "gamma"}, "radio": {}}))
    Path("run/run.json").write_text(json.dumps(run | {"family": {"channel": [{"kind": KIND}]}}))
    with pytest.raises(InputError, match="--import"):
        agents.resume("run", timesteps=512)
    assert "strangers_link" not in sys.modules


def test_nor_is_an_agent_for_a_cell():
    header, tensors = storage.read_tensors(Path("run/best.safetensors"))
    header["about"]["scenario"]["num_phones"] = 2
    storage.write_tensors(Path("cell.safetensors"), header, tensors)
    with pytest.raises(InputError):
        agents.load_agent("cell.safetensors")
    assert "strangers_link" not in sys.modules


@pytest.mark.filterwarnings("ignore:.*channel differs")
def test_the_agent_and_the_result_are_usable_without_the_module():
    assert evaluate(gymnasium.make(FAST), {"theirs": agents.load_agent("run")}, episodes=4)["theirs"].regret > 0
    result = Evaluation.from_dict(json.loads(Path("result.json").read_text()))
    result.save("result.html")
    assert (result.scenario["channel"]["kind"], "strangers_link" in sys.modules) == (KIND, False)


@pytest.mark.parametrize(
    "command",
    [
        "--import strangers_link benchmark --policy run",
        f"benchmark --policy run --set channel.kind={KIND}",
        "benchmark --policy optimal --scenario mine.toml",
    ],
)
def test_the_users_own_word_imports_it(command, cli):
    Path("mine.toml").write_text(f'[channel]\nkind = "{KIND}"\n')
    status, printed, _ = cli(*command.split(), "--episodes", 4, "--json")
    assert (status, json.loads(printed)["scenario"]["channel"]["kind"]) == (0, KIND)
