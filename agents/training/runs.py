"""A run's folder.

| File | Holds |
| --- | --- |
| run.json | the format version, seed, settings, any family, and the library versions |
| scenario.json, inputs/ | the environment, with copies of the files that it reads |
| last.safetensors | the latest agent, with all that is needed to train on |
| best.safetensors | the agent with the least validation energy |
| curve.csv, curve.png | the learning curve |

The folder appears whole or not at all, and each file is replaced in one step, so a run survives being killed.
"""

import contextlib
import json
import secrets
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from lp_gym.agents import storage
from lp_gym.agents.settings import Settings
from lp_gym.evaluation.results import library_versions
from lp_gym.files import csv_text, move, write_atomically
from lp_gym.inputs.scenarios import data
from lp_gym.inputs.scenarios.request import merge
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.kinds import require_imported


@dataclass
class Run:
    """`keywords` build the environment, and name its files relative to `folder`."""

    folder: Path
    env_id: str
    keywords: dict[str, Any]
    settings: Settings
    seed: int
    versions: dict[str, str]
    family: dict[str, Any] | None = None

    @classmethod
    def create(
        cls, folder: Path, env_id: str, keywords: dict[str, Any], settings: Settings, seed: int, family: Any = None
    ) -> "Run":
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists: continue its run with --resume, or choose another --out.")
        place = folder.resolve()
        draft = place.with_name(f".{place.name}.{secrets.token_hex(4)}.tmp")
        run = cls(draft, env_id, dict(keywords), settings, seed, library_versions("torch", "stable-baselines3"), family)
        try:
            run.keywords, files = data.gathered(keywords)
            for name, path in files.items():
                write_atomically(draft / name, path.read_bytes())
            scenario = {"format_version": 1, "env": env_id, **run.keywords}
            write_atomically(draft / "scenario.json", json.dumps(scenario, indent=2) + "\n")
            run.write_description()
            if place.exists():  # Empty, and perhaps some shell's working folder: fill it, with run.json last.
                for item in sorted(draft.iterdir(), key=lambda item: item.name == "run.json"):
                    move(item, place / item.name)
            else:
                move(draft, place)
        except (InputError, OSError) as error:
            cause = getattr(error.__cause__ or error, "strerror", error)
            raise InputError(f"Cannot create {folder}: {cause}. Free some space or choose another --out.") from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        run.folder = folder
        return run

    @classmethod
    def open(cls, folder: Path) -> "Run":
        if not (folder / "run.json").is_file():
            raise InputError(f"{folder} holds no run to resume: check the path, or leave out --resume to start one.")
        try:
            stored, keywords = (json.loads((folder / name).read_bytes()) for name in ("run.json", "scenario.json"))
            storage.check_version(folder / "run.json", stored)
            storage.check_version(folder / "scenario.json", keywords)
            del keywords["format_version"]
            seed, settings = checks.whole("seed", stored["seed"], 0), Settings.from_dict(stored["recipe"])
            run = cls(
                folder, keywords.pop("env"), keywords, settings, seed, dict(stored["versions"]), stored.get("family")
            )
            require_imported(run.family)
            merge(run.env_id, run.env_keywords(), folder)
            return run
        except InputError:
            raise
        except (OSError, AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"run.json or scenario.json in {folder} is damaged ({error!r}): restore it.") from error

    def write_description(self) -> None:
        stored = {"format_version": storage.FORMAT_VERSION, "env": self.env_id, "seed": self.seed}
        stored |= {"recipe": self.settings.to_dict(), "versions": self.versions}
        stored |= {"family": self.family} if self.family else {}
        write_atomically(self.folder / "run.json", json.dumps(stored, indent=2) + "\n")

    def env_keywords(self) -> dict[str, Any]:
        """The keywords, with paths that work from any folder."""
        return data.anchored(self.keywords, self.folder)

    def is_of(self, keywords: dict[str, Any]) -> bool:
        """Whether these keywords give the run's environment. Files are compared by content."""
        return data.by_content(keywords) == data.by_content(self.env_keywords())

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep other trainers out, and clear the drafts that a killed one left."""
        try:
            lock = filelock.FileLock(self.folder / ".lock").acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"Another process is training in {self.folder}: wait for it, or stop it.") from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.folder}: {error.strerror}. Copy the run elsewhere.") from error
        with lock:
            for name in ("run.json", "last.safetensors", "best.safetensors", "curve.csv", "curve.png"):
                for draft in self.folder.glob(f".{name}.*.tmp"):
                    draft.unlink()
            yield

    def read_curve(self) -> list[dict[str, float]]:
        """From the checkpoint, since curve.csv is out of date if another program held it open."""
        return list(storage.read_tensors(self.folder / "last.safetensors")[0]["curve"])

    def write_curve(self, curve: list[dict[str, float]]) -> None:
        write_atomically(self.folder / "curve.csv", csv_text(curve), is_derived=True)
