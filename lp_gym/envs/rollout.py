"""Playing a policy on a batch of episodes. Scoring, plans, datasets and validation all go through `rollout`."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from lp_gym.envs import fast
from lp_gym.envs.rules import Outcome, Rules, World
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.episodes import Episodes

#: From a world and its observations to (B, K × L) actions without NaN. A fair one reads only what the view shows.
Policy = Callable[[World, Floats32], Floats]


class Transition(NamedTuple):
    """One slot of B episodes. Those that had finished before it send nothing."""

    before: World
    observations: Floats32
    actions: Floats
    outcome: Outcome
    after: World
    next_observations: Floats32


def rollout(rules: Rules, start: Episodes | World, policy: Policy) -> Iterator[Transition]:
    """Each slot until all episodes have finished, from their beginning or from where a world stands."""
    now = fast.look(rules, start) if isinstance(start, World) else fast.begin(rules, start)
    while not now.outcome.finished.all():
        actions = policy(now.world, now.observations)
        after = fast.step(rules, now.world, actions)
        yield Transition(now.world, now.observations, actions, after.outcome, after.world, after.observations)
        now = after


def replaying(actions: Floats) -> Policy:
    """The policy that takes (B, T, K × L) actions in turn. It serves one rollout."""
    slots = iter(actions.swapaxes(0, 1))
    return lambda world, observations: next(slots)


def slots_played(rules: Rules, world: World) -> Ints:
    played: Ints = world.period * rules.num_slots + world.slot
    return played
