"""A simulation of Windows, where nothing can be renamed or replaced while another program has it open."""

import csv
import json
import shutil
import time
from pathlib import Path

import pytest
from support import FAST, ROOT

from lp_gym import InputError, agents
from lp_gym.files import replace_folder, write_atomically

SMALL = {"timesteps": 512, "settings": {"rollout": 128, "batch_size": 128, "width": 4}}


@pytest.fixture
def held(monkeypatch, tmp_path):
    """The set of the files that are open elsewhere."""
    paths, real = set(), Path.replace

    def replace(source, target):
        if any(
            path.exists() and path.resolve().is_relative_to(each.resolve())
            for path in paths
            for each in (source, target)
        ):
            raise PermissionError(13, "Access is denied")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(Path, "rename", replace)
    monkeypatch.setattr("lp_gym.files._PAUSES", (0, 0))
    monkeypatch.chdir(tmp_path)
    return paths


def test_a_file_that_is_held_for_a_moment_is_replaced(held, monkeypatch):
    write_atomically("table.csv", "old")
    held.add(Path("table.csv"))
    monkeypatch.setattr(time, "sleep", lambda seconds: held.clear())
    write_atomically("table.csv", "new")
    assert [path.read_text() for path in Path().iterdir()] == ["new"]


def test_a_result_is_saved_beside_a_file_that_stays_open(held, cli):
    Path("result.json").write_text("old")
    held.add(Path("result.json"))
    status, _, error = cli("benchmark", "--policy", "no-prefetch", "--episodes", 20, "--out", "result.json")
    (spare,) = Path().glob("result.*.json")
    assert status and spare.name in error
    assert json.loads(spare.read_text())["episodes"] == 20
    assert Path("result.json").read_text() == "old"


def test_training_goes_on_while_its_curve_is_open_and_mends_it_later(held):
    def steps():
        with Path("run/curve.csv").open(newline="") as file:
            return [int(row["timesteps"]) for row in csv.DictReader(file)]

    held.update([Path("run/curve.csv"), Path("run/curve.png")])
    with pytest.warns(UserWarning, match="curve.csv.*out of date"):
        assert agents.train(FAST, "run", **SMALL).finished
    (first,) = steps()
    held.clear()
    agents.resume("run")
    assert steps()[0] == first < 512 <= steps()[-1]


def test_a_held_checkpoint_stops_training_so_that_it_can_go_on(held):
    held.add(Path("run/last.safetensors"))
    with pytest.raises(InputError, match="another program"):
        agents.train(FAST, "run", **SMALL)
    held.clear()
    resumed, unbroken = agents.resume("run"), agents.train(FAST, "unbroken", **SMALL)
    assert resumed.about["validation_energy"] == unbroken.about["validation_energy"]


@pytest.mark.filterwarnings("ignore:.*out of date")
def test_a_sweep_saves_the_rest_while_its_table_is_open(held, cli):
    shutil.copytree(ROOT / "tests/released/release_0_2/stored", ".", dirs_exist_ok=True)
    held.add(Path("sweep/results.csv"))
    assert not cli("sweep", "grid.toml", "--out", "sweep")[0]
    assert list(Path("sweep").glob("*.html"))


@pytest.mark.parametrize("open_one", ["old", "new"])
def test_a_folder_is_replaced_whole_or_not_at_all(held, open_one):
    def contents():
        return {path.parent.name: path.read_text() for path in Path().glob("*/data")}

    for name in ("old", "new"):
        write_atomically(f"{name}/data", name)
    held.add(Path(open_one, "data"))
    with pytest.raises(InputError, match="close any program"):
        replace_folder(Path("old"), Path("new"))
    assert contents() == {"old": "old", "new": "new"}
    held.clear()
    replace_folder(Path("old"), Path("new"))
    assert contents() == {"old": "new"}
    replace_folder(Path("old"))
    assert not list(Path().iterdir())
