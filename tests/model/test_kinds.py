"""Kinds that are named as module:Class, and who may cause their import."""

import sys

import gymnasium
import pytest
from support import FAST

from lp_gym import InputError, Scenario
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.kinds import require_imported

MODULE = """
import numpy as np
import lp_gym

class Outage(lp_gym.Channel):
    def __init__(self, low=0.25):
        self.low = low

    @property
    def law(self):
        return lp_gym.GainLaw.independent([1, self.low], [0.5, 0.5])

    def sample(self, rng, count, length):
        return rng.choice([1, self.low], (count, length))

class Cubic(lp_gym.EnergyLaw):
    def energy(self, bits, gain):
        return bits**3 / gain

def mild():
    return Outage(0.5)

def unregistered():
    raise AssertionError

lp_gym.register_channel("mild-outage", mild)
"""


@pytest.fixture
def own_links(tmp_path, monkeypatch):
    """A module in the working folder, which has not been imported."""
    (tmp_path / "own_links.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_links", None)


pytestmark = pytest.mark.usefixtures("own_links")


@pytest.mark.parametrize(("name", "low"), [("Outage", 0.25), ("mild", 0.5), ("mild-outage", 0.5)])
def test_a_call_imports_the_class_or_the_registered_kind_that_it_names(name, low):
    scenario = Scenario(channel={"kind": f"own_links:{name}"}, radio={"kind": "own_links:Cubic"})
    assert (scenario.channel.law.gains[0], scenario.energy.energy(2.0, 4.0)) == (low, 2)
    assert scenario.to_dict()["channel"] == {"kind": f"own_links:{name}"}


@pytest.mark.parametrize("kind", ["own_links:unregistered", "own_links:Cubic", "own_links:np.load", "os:getcwd"])
def test_a_name_reaches_nothing_but_a_channel(kind):
    with pytest.raises(InputError, match=r"no subclass of lp_gym\.Channel"):
        Scenario(channel={"kind": kind})


def test_a_missing_module_is_named():
    with pytest.raises(InputError, match="Cannot import own_lynx"):
        Scenario(channel={"kind": "own_lynx:Outage"})


@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_worker_processes_find_it(context):
    channel = {"kind": "own_links:Outage", "low": 0.125}
    envs = gymnasium.make_vec(FAST, 1, "async", {"context": context}, channel=channel)
    gains = {envs.reset(seed=seed)[0][0, 5] for seed in range(12)}
    envs.close()
    assert gains == {0.125, 1}


@pytest.mark.parametrize(
    "stored",
    [
        {"channel": {"kind": "own_links:Outage"}},
        {"channel": "own_links:Outage"},
        {"channel": [{"kind": "gamma"}, {"kind": "own_links:Outage"}]},
        {"channel": {"kind": "trace", "fading": {"kind": "own_links:Outage"}}},
        {"radio": {"kind": "own_links:Cubic"}},
    ],
)
def test_stored_keywords_pass_only_once_the_user_has_imported_their_module(stored):
    with pytest.raises(InputError, match="--import own_links"):
        require_imported(stored)
    with pytest.raises(InputError, match="--import own_links"):
        make_channel({"kind": "own_links:Outage"})
    assert "own_links" not in sys.modules
    Scenario(channel={"kind": "own_links:Outage"})
    require_imported(stored)
