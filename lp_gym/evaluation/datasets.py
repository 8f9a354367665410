"""A policy's episodes as a Minari dataset, with the ground truth that offline learners can be checked against."""

import copy
import dataclasses
import errno
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from lp_gym.baselines import Optimum, policy_names
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.envs.base import Info
from lp_gym.envs.fast.game import Game
from lp_gym.envs.spaces import describe
from lp_gym.evaluation.comparison import evaluate
from lp_gym.evaluation.playing.player import Manner, Player
from lp_gym.evaluation.playing.sampling import Draw, Sampler
from lp_gym.files import replace_folder, write_atomically
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers

MAX_EPISODES = 1_000_000
FORMAT_VERSION = 2  # The first had no version, and no ground truth.
_DATASET_ID = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+")


class Written(NamedTuple):
    dataset_id: str
    path: Path
    episodes: int
    steps: int
    mean_energy: float  # Of these episodes. With a radio it is a cost.
    policy_return: float | None  # The expected return, and not that of these episodes.


class _Behaviour:
    """The policy that is recorded. If it samples and gives log-probabilities, its `sampler` plays in its place."""

    def __init__(self, player: Player, env: gymnasium.Env[Any, Any], seed: int) -> None:
        self.name, self.manner, self.policy = player.name, player.manner, player.given
        self.sampler = None if self.manner.deterministic or player.is_team else Sampler.of(player.policy)
        if self.sampler is not None:
            self.policy, self.manner = self.sampler, Manner(batched=True, deterministic=False)
            player = Player(self.name, self.sampler, env, seed, self.manner)
        elif not self.manner.deterministic:
            warnings.warn(f"The policy {self.name} gives no log-probability, so the dataset holds none.", stacklevel=1)
        self._player, self._slots = player, describe(env)[0].num_slots
        for warning in player.warnings:
            warnings.warn(warning, stacklevel=1)

    def play(self, episodes: Episodes) -> tuple[Floats, dict[str, Floats]]:
        """The actions (B, T, K × L), and what the dataset says of how each was chosen."""
        if self.sampler is None:
            actions = self._player.play(episodes)
            return actions, {"sampled_action": actions}
        draws: list[Draw] = []
        self.sampler.draws = draws
        actions, self.sampler.draws = self._player.play(episodes), None
        # One phone's policy on a cell has drawn a row for each phone. Before that it may have failed as the cell's.
        draws = draws[-self._slots * episodes.periods.max() :]
        seen, sampled, logarithms = (
            np.stack([each.reshape(episodes.count, -1) for each in by_slot], axis=1)
            for by_slot in zip(*draws, strict=True)
        )
        about = {"sampled_action": sampled, "log_probability": logarithms.sum(axis=2)}
        return actions, about | ({"features": seen} if self.sampler.is_aided else {})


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
    behaviour = _Behaviour(player, env, seed)
    # Hidden, so that Minari does not list it; and absolute, since Minari fails to measure a relative folder.
    draft = root.absolute() / f".lp-gym.{secrets.token_hex(4)}.tmp"
    try:
        (draft / "new").mkdir(parents=True)
        storage = _new_storage(draft / "new" / "data", env, player.name, dataset_id, seed)
        done, energy = 0, 0.0
        for batch in _batches(env, behaviour, episodes, seed):
            try:
                storage.update_episodes(minari.data_collector.EpisodeBuffer(**fields) for fields in batch)
            except RuntimeError as error:  # How HDF5 reports a write that failed.
                code = re.search(r"errno = (\d+)", str(error))
                raise OSError(int(code[1]) if code else errno.EIO, str(error)) from error
            done, energy = done + len(batch), energy - sum(fields["rewards"].sum() for fields in batch)
            if progress:
                progress(done, episodes)
        truth = _true_returns(env, behaviour, episodes, seed)
        storage.update_metadata(truth)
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
    return Written(dataset_id, target, episodes, steps, float(energy / episodes), truth.get("policy_return"))


def _check_free(target: Path, overwrite: bool) -> None:
    if target.exists() and not (target / "data" / "metadata.json").is_file():
        raise InputError(f"{target} exists and is not a Minari dataset: choose another id or folder.")
    if target.exists() and not overwrite:
        raise InputError(f"The dataset {target} exists: choose another id, or replace it with --overwrite.")


def _new_storage(path: Path, env: gymnasium.Env[Any, Any], name: str, dataset_id: str, seed: int) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    spec, version = env.spec, metadata.version("lp-gym")
    assert spec is not None
    storage = MinariStorage.new(path, env.observation_space, env.action_space, spec, "hdf5")
    storage.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "lp_gym_format_version": FORMAT_VERSION,
            "algorithm_name": name,
            "description": f"{name} on {spec.id}, exported by lp-gym {version} with seed {seed}.",
            "eval_env_spec": dataclasses.replace(spec, kwargs=spec.kwargs | {"split": "test"}).to_json(),
        }
    )
    return storage


def _true_returns(env: gymnasium.Env[Any, Any], behaviour: _Behaviour, count: int, seed: int) -> dict[str, Any]:
    """Expected returns, from other episodes of the same split. Minari's scores run from random to the best baseline."""
    best, manner = policy_names(env)[-1], behaviour.manner
    try:
        with warnings.catch_warnings(action="ignore"):  # They are in the notes.
            evaluation = evaluate(
                env,
                {"policy": behaviour.policy, "random": "random", "best": best},
                episodes=max(min(10 * count, 10_000), count),
                seed=seed,
                split=describe(env)[0].split,
                batched=manner.batched,
                deterministic=manner.deterministic,
            )
    except InputError as error:
        warnings.warn(f"The dataset holds no expected returns, since it cannot be scored: {error}", stacklevel=1)
        return {}
    own, lowest, highest = evaluation["policy"], -evaluation["random"].energy, -evaluation["best"].energy
    found = {
        "policy_return": -own.energy,
        "policy_return_ci": [-bound for bound in reversed(own.energy_ci)],
        "return_notes": evaluation.notes,
    }
    if highest - lowest > 1e-4 * abs(highest):  # Where there is nothing to decide, there is no scale either.
        found |= {"ref_min_score": lowest, "ref_max_score": highest, "ref_max_policy": best}
    return found


def _batches(
    env: gymnasium.Env[Any, Any], behaviour: _Behaviour, count: int, seed: int
) -> Iterator[list[dict[str, Any]]]:
    """The fields of Minari's episodes. Each is drawn as `reset(seed=...)` draws it; many play at once."""
    scenario = describe(env)[0]
    optimum = Optimum(env) if has_optimum(scenario) else None
    # Hashed, so that neighbouring seeds share no episode, with each other or with `evaluate`.
    seeds = (np.random.SeedSequence(seed, spawn_key=(2,)).generate_state(count, np.uint64) >> np.uint64(1)).tolist()
    size = int(np.clip(2**21 // (episode_numbers(scenario) * scenario.num_slots), 1, 250))
    for first in range(0, count, size):
        batch = seeds[first : first + size]
        draws = [draw_episodes(scenario, gymnasium.utils.seeding.np_random(each)[0], 1) for each in batch]
        episodes = _recorded(env.unwrapped, Episodes.joined(draws), behaviour, optimum)
        yield [{"seed": own, **fields} for own, fields in zip(batch, episodes, strict=True)]


def _recorded(plain: Any, drawn: Episodes, behaviour: _Behaviour, optimum: Optimum | None) -> list[dict[str, Any]]:
    """As in Minari, an episode's infos begin with that of its reset. So entry t + 1 tells of step t."""
    asked, of_steps = behaviour.play(drawn)
    # What is played is what is stored: inside the action space, and in its precision.
    actions = np.clip(asked, plain.action_space.low, plain.action_space.high).astype(np.float32)
    game, info_of = Game(plain.rules, drawn.count).begin(drawn), Info(plain.scenario)
    lengths = drawn.periods[:, 0] * plain.scenario.num_slots
    actions = actions[:, : lengths.max()]
    by_slot: list[dict[str, Any]] = []
    for step in range(lengths.max() + 1):
        now = game.play(actions[:, step - 1].astype(np.float64)) if step else game
        by_slot.append(copy.deepcopy(info_of(now) | {"observations": now.observations, "cost": now.cost}))
    infos = {name: np.stack([info[name] for info in by_slot], axis=1) for name in by_slot[0]}
    observations, rewards = infos.pop("observations"), 0.0 - infos.pop("cost")[:, 1:]
    if optimum is not None:
        infos["v_star"] = 0.0 - optimum.value(observations)
        of_steps["q_star"] = 0.0 - optimum.action_value(observations[:, :-1], actions)
    infos |= {name: np.insert(values, 0, 0, axis=1) for name, values in of_steps.items()}
    return [
        {
            "observations": observations[row, : length + 1],
            "actions": actions[row, :length],
            "rewards": rewards[row, :length],
            "terminations": np.arange(length) == length - 1,
            "truncations": np.zeros(length, dtype=np.bool_),
            "infos": {name: values[row, : length + 1] for name, values in infos.items()},
        }
        for row, length in enumerate(lengths)
    ]
