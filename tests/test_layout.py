import ast
import subprocess
import sys

import pytest
from support import IDS, ROOT

LAYERS = ["model", "inputs", "envs", "baselines", "evaluation", "agents", "cli"]


def imports_of(layer):
    folder = ROOT / layer if layer in ("baselines", "agents") else ROOT / "lp_gym" / layer
    for node in (
        node for file in folder.rglob("*.py") for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    ):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    found = list(imports_of(layer))
    assert found
    assert not {path[1] for path in found if path[0] == "lp_gym" and len(path) > 1} & set(
        LAYERS[LAYERS.index(layer) + 1 :]
    )
    forbidden = {"agents": set(), "model": {"torch", "gymnasium"}}.get(layer, {"torch", "stable_baselines3"})
    assert not {path[0] for path in found} & forbidden


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        (
            "import lp_gym.cli; lp_gym.cli.main(['--help'])",
            {"torch", "matplotlib", "numba", "scipy", "pandas", "rich"},
        ),
        (
            f"import gymnasium; [gymnasium.make('lp_gym:' + name).reset() for name in {IDS}]",
            {"torch", "matplotlib"},
        ),
        (
            "from lp_gym.evaluation import evaluate; evaluate('LivePrefetch/Slow-v0', episodes=2)",
            {"torch", "matplotlib"},
        ),
    ],
)
def test_light_uses_load_nothing_heavy(code, heavy):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split())
    assert "lp_gym" in loaded
    assert not loaded & heavy
