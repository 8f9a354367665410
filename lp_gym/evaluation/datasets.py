"""A policy's episodes as a Minari dataset."""

import dataclasses
import errno
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from lp_gym.envs import fast
from lp_gym.envs.base import Info
from lp_gym.envs.rules import Rules
from lp_gym.envs.spaces import describe
from lp_gym.evaluation.playing.player import Player
from lp_gym.files import replace_folder, write_atomically
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers

MAX_EPISODES = 1_000_000
_DATASET_ID = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+")


class Written(NamedTuple):
    dataset_id: str
    path: Path
    episodes: int
    steps: int
    mean_energy: float


def write_dataset(
    env: gymnasium.Env[Any, Any],
    player: Player,
    dataset_id: str,
    root: Path | None = None,
    *,
    episodes: int,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Written:
    """Write `root/dataset_id`, whole or not at all. The default `root` is where Minari looks for datasets."""
    describe(env)[0].require_one_phone("export")
    try:
        import h5py  # noqa: F401
        import minari
    except ImportError:
        raise InputError('A dataset needs Minari: run pip install ".[minari]" in the lp-gym clone.') from None
    checks.whole("episodes", episodes, 1, MAX_EPISODES)
    if not _DATASET_ID.fullmatch(dataset_id):
        raise InputError(f"The dataset id {dataset_id!r} must have the form name-v0 or namespace/name-v0.")
    root = Path(minari.storage.get_dataset_path() if root is None else root)
    target = root / dataset_id
    _check_free(target, overwrite)
    # Hidden, so that Minari does not list it; and absolute, since Minari fails to measure a relative folder.
    draft = root.absolute() / f".lp-gym.{secrets.token_hex(4)}.tmp"
    try:
        (draft / "new").mkdir(parents=True)
        storage = _new_storage(draft / "new" / "data", env, player, dataset_id, seed)
        done, energy = 0, 0.0
        for batch in _batches(env, player, episodes, seed):
            try:
                storage.update_episodes(minari.data_collector.EpisodeBuffer(**fields) for fields in batch)
            except RuntimeError as error:  # How HDF5 reports a write that failed.
                code = re.search(r"errno = (\d+)", str(error))
                raise OSError(int(code[1]) if code else errno.EIO, str(error)) from error
            done, energy = done + len(batch), energy - sum(fields["rewards"].sum() for fields in batch)
            if progress:
                progress(done, episodes)
        steps = storage.total_steps
        _check_free(target, overwrite)
        for namespace in Path(dataset_id).parents[:-1]:
            if not (marker := root / namespace / "namespace_metadata.json").exists():
                write_atomically(marker, "{}")
        replace_folder(target, draft / "new")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {target}: {cause}. Free some space or choose another place.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return Written(dataset_id, target, episodes, steps, float(energy / episodes))


def _check_free(target: Path, overwrite: bool) -> None:
    if target.exists() and not (target / "data" / "metadata.json").is_file():
        raise InputError(f"{target} exists and is not a Minari dataset: choose another id or folder.")
    if target.exists() and not overwrite:
        raise InputError(f"The dataset {target} exists: choose another id, or replace it with --overwrite.")


def _new_storage(path: Path, env: gymnasium.Env[Any, Any], player: Player, dataset_id: str, seed: int) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    spec, version = env.spec, metadata.version("lp-gym")
    assert spec is not None
    storage = MinariStorage.new(path, env.observation_space, env.action_space, spec, "hdf5")
    storage.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "algorithm_name": player.name,
            "description": f"{player.name} on {spec.id}, exported by lp-gym {version} with seed {seed}.",
            "eval_env_spec": dataclasses.replace(spec, kwargs=spec.kwargs | {"split": "test"}).to_json(),
        }
    )
    return storage


def _batches(env: gymnasium.Env[Any, Any], player: Player, count: int, seed: int) -> Iterator[list[dict[str, Any]]]:
    """The fields of Minari's episodes. Each is drawn as `reset(seed=...)` draws it; many play at once."""
    scenario, spaces = describe(env)
    space = spaces.action_space()
    assert isinstance(space, gymnasium.spaces.Box)
    # Hashed, so that neighbouring seeds share no episode, with each other or with `evaluate`.
    seeds = (np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(count, np.uint64) >> np.uint64(1)).tolist()
    size = int(np.clip(2**21 // (episode_numbers(scenario) * scenario.num_slots), 1, 250))
    for first in range(0, count, size):
        batch = seeds[first : first + size]
        draws = [draw_episodes(scenario, gymnasium.utils.seeding.np_random(each)[0], 1) for each in batch]
        drawn = Episodes.joined(draws)
        # What is played is what is stored: inside the action space, and in its precision.
        played = np.clip(player.play(drawn), space.low, space.high).astype(np.float32)
        rules = Rules.of(scenario, spaces.action_units)
        steps = [fast.begin(rules, drawn)]
        for actions in played.swapaxes(0, 1):
            steps.append(fast.step(rules, steps[-1].world, actions))
        observations = np.stack([step.observations for step in steps], axis=1)
        finished = np.stack([step.outcome.finished for step in steps], axis=1)
        by_slot = [Info(scenario)(step.outcome) for step in steps]
        infos = {name: np.stack([info[name] for info in by_slot], axis=1) for name in by_slot[0]}
        yield [
            {
                "seed": batch[row],
                "observations": observations[row, :end],
                "actions": played[row, : end - 1],
                "rewards": 0.0 - infos["energy"][row, 1:end],
                "terminations": finished[row, 1:end],
                "truncations": np.zeros(end - 1, dtype=np.bool_),
                "infos": {name: values[row, :end] for name, values in infos.items()},
            }
            for row, end in enumerate(drawn.periods[:, 0] * scenario.num_slots + 1)
        ]
