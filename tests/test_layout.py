import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from collections import Counter

import pytest
from support import IDS, ROOT

LAYERS = ["model", "inputs", "envs", "baselines", "evaluation", "agents", "cli"]
FILES = {
    ("lp_gym", *file.relative_to(ROOT / "lp_gym" if top == "lp_gym" else ROOT).with_suffix("").parts): file
    for top in ("lp_gym", "baselines", "agents")
    for file in (ROOT / top).rglob("*.py")
}


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (tuple(f"{node.module}.{alias.name}".split(".")) for alias in node.names)


def module_of(path):
    """The file that an imported name lies in."""
    found = (name for size in range(len(path), 0, -1) for name in (path[:size], (*path[:size], "__init__")))
    return next((name for name in found if name in FILES), None)


IMPORTS = {name: set(imports_of(file)) for name, file in FILES.items()}
# The one file whose imports may run upwards, and only to the readers of users' files.
READERS = ("lp_gym", "model", "readers")
IMPORTS[READERS] = {path for path in IMPORTS[READERS] if path[:2] != ("lp_gym", "inputs")}
OWN_IMPORTS = {name: set(filter(None, map(module_of, paths))) - {name} for name, paths in IMPORTS.items()}
PACKAGES = sorted({name[:-1] for name in FILES})


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    found = {path for name, paths in IMPORTS.items() if name[1] == layer for path in paths}
    assert found
    assert not {path[1] for path in found if path[0] == "lp_gym" and len(path) > 1} & set(
        LAYERS[LAYERS.index(layer) + 1 :]
    )
    forbidden = {"agents": set(), "model": {"torch", "gymnasium"}}.get(layer, {"torch", "stable_baselines3"})
    assert not {path[0] for path in found} & forbidden


def test_only_these_entry_points_reach_a_later_layer():
    """Each is a string that is resolved when it is first needed."""
    found = {
        (".".join(name[1:]), match[1])
        for name, file in FILES.items()
        for match in re.finditer(r'"lp_gym\.((\w+)[\w.]*):\w+"', file.read_text(encoding="utf-8"))
        if name[1] in LAYERS and match[2] in LAYERS[LAYERS.index(name[1]) + 1 :]
    }
    assert found == {
        ("model.cell", "baselines.policies"),  # `Cell.sibling` is released.
        ("evaluation.playing.loading", "agents.loading"),  # A policy may name a saved agent.
    }


@pytest.mark.parametrize("package", PACKAGES, ids=".".join)
def test_the_files_and_folders_of_a_package_form_no_circle(package):
    depth, graph = len(package), {}
    for name, targets in OWN_IMPORTS.items():
        if name[:depth] == package:
            inside = {target[depth] for target in targets if target[:depth] == package}
            graph.setdefault(name[depth], set()).update(inside - {name[depth]})
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_no_folder_holds_a_family_of_prefixed_files():
    prefixes = Counter((name[:-1], name[-1].partition("_")[0]) for name in FILES if not name[-1].startswith("_"))
    assert [prefix for prefix, count in prefixes.items() if count > 1] == []


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(map(".".join, PACKAGES))


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        (
            "import lp_gym.cli; lp_gym.cli.main(['--help'])",
            {"torch", "jax", "matplotlib", "numba", "scipy", "pandas", "rich"},
        ),
        (
            f"import gymnasium; [gymnasium.make('lp_gym:' + name).reset() for name in {IDS}]",
            {"torch", "jax", "matplotlib"},
        ),
        (
            "from lp_gym.evaluation import evaluate; evaluate('LivePrefetch/Slow-v0', episodes=2)",
            {"torch", "jax", "matplotlib"},
        ),
    ],
)
def test_light_uses_load_nothing_heavy(code, heavy):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split())
    assert "lp_gym" in loaded
    assert not loaded & heavy
