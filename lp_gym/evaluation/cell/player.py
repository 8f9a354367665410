"""Playing any policy on a cell: a central one, or one phone's policy in each of the phones.

A phone's observations never depend on the other phones, only its price does. So one phone's policy is played on each
phone's episode in turn, in the single phone's environment, and may keep a state of its own as it does there.
"""

import os
from typing import Any

import numpy as np

from lp_gym.baselines.policies import POLICY_NAMES, Alone, Replan, make_policy
from lp_gym.envs.stack import spaces_of
from lp_gym.evaluation.playing.calling import is_built_for_the_plain_env, is_saved_agent, owner_of
from lp_gym.evaluation.playing.loading import SHIPPED_NAMES, load_policy
from lp_gym.evaluation.playing.player import Manner, Player, PolicyError, plain_env
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes


class CellPlayer:
    """The sibling of `Player`, which does the playing."""

    follows = None

    def __init__(self, name: str, policy: Any, plain: Any, seed: int, manner: Manner, env: Any = None) -> None:
        self.name, self._plain, self._seed, self._manner = name, plain.unwrapped, seed, manner
        self._cell, self._spaces = self._plain.scenario, self._plain.spaces
        is_pettingzoo = hasattr(env, "possible_agents")
        if is_pettingzoo and env is not env.unwrapped and manner.wrappers is not False:
            raise InputError(
                "evaluate cannot play through PettingZoo's wrappers. Pass wrappers=False if the policy was written for "
                "the plain phones; or keep your own loop, with a RecordRegret around env.unwrapped.central."
            )
        self._env = None if is_pettingzoo else env
        policy = self._loaded(policy)
        is_one_phones = self._is_one_phones(policy)
        if is_one_phones is None:
            is_one_phones = self._found_by_trying(policy, (True, False) if is_pettingzoo else (False, True))
        self._is_by_each, self._player = is_one_phones, self._player_of(policy, is_one_phones)
        self.policy, self.baseline = self._player.policy, self._player.baseline
        self.wrappers, self.warnings = self._player.wrappers, self._player.warnings
        self.notes = []
        if is_one_phones and not self.baseline:
            self.notes.append("This is one phone's policy, played by each, on the plain observations.")

    def play(self, episodes: Episodes, plans: None = None, has_partners: bool = False) -> Floats:
        """(B, N, K × L) The cell's actions."""
        if not self._is_by_each:
            return self._player.play(episodes)
        cell, actions = self._cell, self._player.play(as_phones(episodes))
        by_phone = actions.reshape(-1, cell.num_phones, cell.num_slots, cell.num_candidates)
        return by_phone.swapaxes(1, 2).reshape(len(by_phone), cell.num_slots, -1)

    def _loaded(self, policy: Any) -> Any:
        """The object behind a name. A baseline stays a name, and a saved run is not yet fitted to anything."""
        if not isinstance(policy, str | os.PathLike) or policy in POLICY_NAMES:
            return owner_of(policy)
        if policy == "replan":
            return make_policy("replan", self._plain, self._seed)
        return owner_of(load_policy(policy, self._plain if policy in SHIPPED_NAMES else None))

    def _is_one_phones(self, policy: Any) -> bool | None:
        """None if the policy does not say what it was built for."""
        if isinstance(policy, str):
            return True
        if is_built_for_the_plain_env(policy):
            return policy.spaces.num_phones == 1
        if self._cell.num_phones == 1 or self._manner.wrappers:
            return False
        shapes = [getattr(space, "shape", None) for space in spaces_of(policy)]
        if shapes == [None, None]:
            return None
        phone = self._spaces.phone
        return shapes[0] in (None, (phone.observation_size,)) and shapes[1] in (None, (phone.action_size,))

    def _found_by_trying(self, policy: Any, readings: tuple[bool, bool]) -> bool:
        """The first reading in which it plays an episode. A cell's action and a phone's differ in length."""
        trial, errors = draw_episodes(self._cell, np.random.default_rng(self._seed), 1), {}
        for is_one_phones in readings:
            player = self._player_of(policy, is_one_phones)
            try:
                player.play(as_phones(trial) if is_one_phones else trial)
            except Exception as error:
                errors[is_one_phones] = error
            else:
                return is_one_phones
        causes = [str(errors[each]).removeprefix(f"The policy {self.name} failed: ") for each in (False, True)]
        raise PolicyError(
            f"The policy {self.name} failed on the whole cell's observation: {causes[0]} It failed on one phone's too: "
            f"{causes[1]}"
        ) from errors[readings[0]]

    def _player_of(self, policy: Any, is_one_phones: bool) -> Player:
        if is_one_phones:
            phone = plain_env(self._cell.phone, self._spaces.phone)
            return Player(self.name, policy, phone, self._seed, self._manner)
        if type(policy) in (Alone, Replan) or is_saved_agent(policy):  # These treat each cell of a batch alone.
            return Player(self.name, policy, self._plain, self._seed, self._manner._replace(batched=True))
        return Player(self.name, policy, self._plain, self._seed, self._manner, self._env)


def as_phones(episodes: Episodes) -> Episodes:
    """Those of B cells as those of B × K single phones."""
    return Episodes._make(field.reshape(episodes.periods.size, 1, *field.shape[2:]) for field in episodes)
