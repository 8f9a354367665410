"""The fixtures of the folder above, on the files of release 0.3.0."""

import json
import shutil
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def recorded_in_0_3(pytestconfig):
    if hasattr(pytestconfig, "recording"):
        return pytestconfig.recording
    return json.loads((HERE / "answers.json").read_bytes())


@pytest.fixture
def answers(recorded_in_0_3):
    return recorded_in_0_3


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Work in a copy of the user's files."""
    folder = shutil.copytree(HERE / "stored", tmp_path / "home")
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return folder
