"""The file format of agents and checkpoints: safetensors with a JSON header and a checksum. Nothing is pickled."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from lp_gym.files import write_atomically
from lp_gym.model.checks import InputError

# Version 2 adds settings, families, and the features of a radio and of a history. Version 3 adds those of a cell, and
# scenarios with a processor, an estimate or unequal phones. Older files read as they stand.
FORMAT_VERSION = 3

Tensors = dict[str, Any]  # Of torch or of numpy.


def write_tensors(path: Path, header: Mapping[str, Any], tensors: Tensors) -> None:
    copies = {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}
    header = {"format_version": FORMAT_VERSION, **header}
    text = json.dumps(header | {"sha256": _digest(header, copies)})
    write_atomically(path, safetensors.numpy.save(copies, {"lp_gym": text}))


def read_tensors(path: Path) -> tuple[dict[str, Any], Tensors]:
    """A file's header, and its tensors for torch."""
    import torch

    header, arrays = read_arrays(path)
    return header, {name: torch.from_numpy(array) for name, array in arrays.items()}


def read_arrays(path: Path) -> tuple[dict[str, Any], Tensors]:
    """A file's header, and its tensors for numpy."""
    try:
        with safetensors.safe_open(path, framework="np") as file:
            header = dict(json.loads(file.metadata()["lp_gym"]))
            tensors = {name: np.array(file.get_tensor(name)) for name in file.keys()}  # noqa: SIM118 (not a dict)
        check_version(path, header)
        intact = header.pop("sha256") == _digest(header, tensors)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}. Check the path.") from error
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, RecursionError):
        intact = False
    if not intact:
        _refuse_sb3_model(path)
        raise InputError(f"{path} is damaged or is not an lp-gym agent: restore it from a copy, or train again.")
    return header, tensors


def read_header(path: Path) -> dict[str, Any] | None:
    """A file's header without its tensors, and so unchecked; None if there is none to read."""
    try:
        with safetensors.safe_open(path, framework="np") as file:
            return dict(json.loads(file.metadata()["lp_gym"]))
    except (OSError, safetensors.SafetensorError, KeyError, TypeError, ValueError, RecursionError):
        return None


def _refuse_sb3_model(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            is_model = {"data", "policy.pth"} <= set(archive.namelist())
    except (zipfile.BadZipFile, OSError):
        return
    if is_model:
        raise InputError(
            f"{path} is a Stable-Baselines3 model. lp-gym does not open those, since that unpickles them and they do "
            "not hold their wrappers. Load it yourself, as in model = PPO.load(path), and call evaluate(env, model) "
            "with the wrapped env that it was trained on; or, if it had no wrappers, give --policy module:model."
        )


def check_version(path: Path, stored: Mapping[str, Any]) -> None:
    if stored["format_version"] not in (1, 2, FORMAT_VERSION):
        raise InputError(
            f"{path} has format_version {stored['format_version']!r}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade lp-gym."
        )


def under(prefix: str, tensors: Tensors, separator: str = "/") -> Tensors:
    """The tensors whose names start with `prefix` and the separator, without those."""
    start = prefix + separator
    return {name.removeprefix(start): tensor for name, tensor in tensors.items() if name.startswith(start)}


def _digest(header: Mapping[str, Any], arrays: Tensors) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} torch.{array.dtype} {list(array.shape)}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
