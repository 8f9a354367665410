"""The public names, their arguments, the flags, and the names that stored files rely on."""

import dataclasses
import importlib
import inspect
import pkgutil
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import lp_gym
from lp_gym import agents, baselines
from lp_gym.envs import TrainingAids
from lp_gym.evaluation import Result
from lp_gym.model.cell import Cell

CELL = "LivePrefetch/Cell-v0"
COMMANDS = ["train", "benchmark", "solve", "reproduce", "play", "sweep", "challenge", "export", "inspect"]
THEIRS = ("gymnasium", "stable_baselines3", "builtins", "abc", "typing")
NAMED_IN_FILES = [
    "lp_gym.cli:main",
    "lp_gym.envs.wrappers:TrainingAids",
    "lp_gym.envs.wrappers:VectorTrainingAids",
    "lp_gym.agents.network:SetPolicy",
    "lp_gym.envs.single:LivePrefetchEnv",
    "lp_gym.envs.vector:LivePrefetchVectorEnv",
    "lp_gym.envs.cell.central:CellEnv",
    "lp_gym.envs.cell.central:CellVectorEnv",
]


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    by_position = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    return by_position, [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]


def own_members(kind):
    owners = [base for base in kind.__mro__ if not base.__module__.startswith(THEIRS)]
    return sorted({name for base in owners for name in vars(base) if not name.startswith("_")})


@pytest.fixture
def stays(released):
    """Assert that a function or class takes the arguments that it took, and that a class has its members."""

    def check(name, found):
        by_position, by_keyword = arguments(found)
        before, keywords_before = released(name, (by_position, by_keyword))
        assert by_position[: len(before)] == before, name
        assert set(keywords_before) <= {*by_position, *by_keyword}, name
        if inspect.isclass(found):
            for member in released(f"members of {name}", own_members(found)):
                assert member in dir(found), f"{name}.{member}"
                if released(f"{name}.{member} is a method", callable(getattr(found, member))):
                    check(f"{name}.{member}", getattr(found, member))

    return check


@pytest.mark.parametrize("suffix", ["", ".envs", ".baselines", ".evaluation", ".agents", ".cli"])
def test_names_members_and_arguments_stay(suffix, released, stays):
    module = importlib.import_module(f"lp_gym{suffix}")
    for name in released("names", module.__all__):
        assert name in module.__all__
        if callable(found := getattr(module, name)) and name != "InputError":
            stays(name, found)


@pytest.mark.parametrize("name", COMMANDS)
def test_no_flag_is_gone(name, command, released):
    flags = sorted(set(re.findall(r"--[a-z][a-z0-9-]+", command(f"{name} --help").partition("Options")[2])))
    assert set(released("flags", flags)) <= set(flags)


def test_ids_baselines_and_the_fields_of_a_result_stay(released):
    ids = sorted(name for name in gymnasium.registry if name.startswith("LivePrefetch/"))
    for name in released("ids", ids):
        policies = baselines.policy_names(gymnasium.make(name))
        assert set(released(name, policies)) <= set(policies)
    fields = [field.name for field in dataclasses.fields(Result)]
    assert set(released("fields", fields)) <= set(fields)


@pytest.mark.parametrize("name", NAMED_IN_FILES)
def test_what_stored_files_name_is_importable(name):
    assert callable(pkgutil.resolve_name(name))


@pytest.mark.parametrize("name", ["Slow", "Fast", "Correlated", "Radio", "Trace", "Program", "Replay", "Cell"])
def test_a_stored_spec_builds_the_same_environment(name, released, unchanged):
    env = gymnasium.make(f"LivePrefetch/{name}-v0")
    spec = EnvSpec.from_json(released("spec", (env if name == "Cell" else TrainingAids(env)).spec.to_json()))
    unchanged("observation", gymnasium.make(spec).reset(seed=0)[0])
    spec.additional_wrappers = ()
    unchanged("observations", gymnasium.make_vec(spec, num_envs=2).reset(seed=0)[0])


def test_the_layers_of_the_network_keep_their_names(home, released):
    shapes = {name: list(each.shape) for name, each in agents.load_agent("replay").policy.state_dict().items()}
    assert shapes == released("layers", shapes)


def test_a_cell_describes_and_prices_itself(unchanged):
    cell = Cell(num_phones=2, monomial_order=3)
    assert isinstance(cell, lp_gym.Scenario)
    assert isinstance(gymnasium.make(CELL).unwrapped.scenario, Cell)
    assert cell.num_phones == 2
    assert cell.phone.to_dict() == lp_gym.Scenario(monomial_order=3).to_dict()
    assert Cell(**cell.to_dict()).to_dict() == cell.to_dict()
    unchanged("keywords", cell.to_dict())
    price = cell.price(np.array([3.0, 2.0]), np.array([1.0, 8.0]))
    unchanged("price", [price.energy, price.airtime, price.phone_energy, cell.weights(np.array([1.0, 8.0]))])


def test_only_a_cell_has_siblings_and_refuses_what_is_for_one_phone():
    phone, cell = lp_gym.Scenario(), Cell()
    assert phone.sibling("make_policy") is None
    assert callable(cell.sibling("make_policy"))
    phone.require_one_phone("My tool")
    with pytest.raises(lp_gym.InputError, match="My tool"):
        cell.require_one_phone("My tool")
