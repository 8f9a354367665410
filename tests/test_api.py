"""Every public name is documented, and its examples run."""

import doctest
import importlib
import inspect

import pytest

MODULES = [
    importlib.import_module(f"lp_gym{name}") for name in ("", ".envs", ".baselines", ".evaluation", ".agents", ".cli")
]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__ if name != "__version__"}
INHERITED = ("gymnasium", "stable_baselines3", "builtins")


def callables(name):
    """A function, or a class's constructor and the methods that it brings itself, each with its docstring."""
    found = PUBLIC[name]
    if not inspect.isclass(found):
        return [(found, found.__doc__)]
    theirs = {each for base in found.__mro__ if base.__module__.startswith(INHERITED) for each in vars(base)}
    methods = [
        each for key, each in inspect.getmembers(found, inspect.isroutine) if key[0] != "_" and key not in theirs
    ]
    own = [
        (method, inspect.getdoc(method)) for method in methods if inspect.isfunction(method) or inspect.ismethod(method)
    ]
    is_built_by_users = name not in ("InputError", "Agent") and found.__init__ is not object.__init__
    return own + [(found.__init__, found.__doc__)] * is_built_by_users


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_each_argument_and_the_result(name):
    assert PUBLIC[name].__doc__
    for function, text in callables(name):
        signature = inspect.signature(function)
        assert [each for each in signature.parameters if each != "self" and f"{each}:" not in text] == [], function
        assert signature.return_annotation in (None, signature.empty) or "Returns:" in text, function


@pytest.mark.parametrize("name", [name for name, found in PUBLIC.items() if ">>>" in found.__doc__])
def test_the_example_runs(name):
    found, runner = PUBLIC[name], doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(found, name, globs=dict(vars(inspect.getmodule(found)))):
        runner.run(test)
    assert runner.tries and not runner.failures
