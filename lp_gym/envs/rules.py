"""The rules, as pure functions that NumPy, torch and JAX all run. docs/problem.md has them in equations.

A cell has K phones with L candidates each, and one phone is a cell of one. "..." stands for the axis of the episodes,
which `jax.vmap` takes away. Slots count from 0.
"""

from typing import NamedTuple

from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import owed_bits
from lp_gym.model.episodes import Episodes
from lp_gym.model.libraries import Array, at_least, at_most, namespace
from lp_gym.model.prices import Bill, Price, price_for
from lp_gym.model.scenario import Scenario


class Rules(NamedTuple):
    """What all episodes of a scenario share."""

    num_slots: int  # N
    prefetch_slots: int  # N_P
    spaces: Spaces
    price: Price

    @classmethod
    def of(cls, scenario: Scenario, action_units: str = "share") -> "Rules":
        return cls(scenario.num_slots, scenario.prefetch_slots, Spaces.of(scenario, action_units), price_for(scenario))


class World(NamedTuple):
    """All that is true of some episodes, the luck that is still hidden included. It is never changed, only replaced."""

    episodes: Episodes
    remaining: Array  # (..., K, L) the bits of each candidate that have not been sent
    probabilities: Array  # (..., K, L) those that the phone is shown
    slot: Array  # (...) slots elapsed in the period; N once the episode has finished
    period: Array  # (...) periods elapsed


class Outcome(NamedTuple):
    """What one slot did."""

    bits: Array  # (..., K, L) sent or computed
    bill: Bill
    task: Array  # (..., K) the candidate revealed in this slot's period, or -1
    finished: Array  # (...)


def step(rules: Rules, world: World, actions: Array) -> tuple[World, Outcome]:
    """Play one slot, with (..., K, L) actions. An episode that has finished stays as it is."""
    xp, slot = namespace(world.remaining), world.slot[..., None]
    is_last, is_over = slot == rules.num_slots - 1, slot == rules.num_slots

    # The action asks for some of each candidate's remaining bits. The last slot asks for all that is owed.
    if rules.spaces.action_units == "share":
        asked = world.remaining * at_most(at_least(0.5 * (actions + 1.0), 0.0), 1.0)
    else:
        asked = xp.minimum(at_least(actions, 0.0), world.remaining)
    asked = xp.where(is_last[..., None], owed_bits(world.remaining, world.probabilities), asked)
    asked = xp.where(is_over[..., None], 0.0, asked)

    # The price depends on each phone's total. If not all of that fits, its candidates are cut in proportion.
    total = xp.sum(asked, axis=-1)
    bill = rules.price(total, true_gain(rules, world), slot >= rules.prefetch_slots, is_last)
    is_cut = bill.handled < total
    bits = asked * xp.where(is_cut, bill.handled / xp.where(is_cut, total, 1.0), 1.0)[..., None]

    # The bits go, and time passes. After N_P slots the task is revealed.
    world = world._replace(remaining=world.remaining - bits, slot=xp.where(is_over, slot, slot + 1)[..., 0])
    world = _where((world.slot == rules.prefetch_slots) & ~is_over[..., 0], _revealed(world), world)
    task = known_task(rules, world)

    # After N slots, a program goes on to its next period.
    goes_on = (world.slot == rules.num_slots) & (world.period + 1 < world.episodes.periods[..., 0])
    world = _where(goes_on, _opened(rules, world.episodes, xp.where(goes_on, world.period + 1, world.period)), world)
    return world, Outcome(bits, bill, task, world.slot == rules.num_slots)


def begin(rules: Rules, episodes: Episodes) -> World:
    """The episodes before their first slot."""
    return _opened(rules, episodes, namespace(episodes.periods).zeros_like(episodes.periods[..., 0]))


def _opened(rules: Rules, episodes: Episodes, period: Array) -> World:
    sizes, probabilities = entry(episodes.sizes, period), entry(episodes.probabilities, period)
    world = World(episodes, sizes, probabilities, namespace(period).zeros_like(period), period)
    return world if rules.prefetch_slots else _revealed(world)


def _revealed(world: World) -> World:
    """Only the task that runs remains. One that was not predicted brings its bits with it."""
    xp, episodes = namespace(world.remaining), world.episodes
    candidates = xp.cumulative_sum(xp.ones_like(world.remaining), axis=-1) - 1
    runs = xp.astype(candidates == entry(episodes.tasks, world.period)[..., None], world.remaining.dtype)
    needed = world.remaining + entry(episodes.unannounced, world.period)[..., None]
    return world._replace(remaining=runs * needed, probabilities=runs)


def known_task(rules: Rules, world: World) -> Array:
    """(..., K) The task of this period once it is revealed, and -1 before."""
    is_revealed = world.slot[..., None] >= rules.prefetch_slots
    return namespace(world.slot).where(is_revealed, entry(world.episodes.tasks, world.period), -1)


def clock(rules: Rules, world: World) -> Array:
    """(...) The number of the slot to be played, counted through all periods. It stops at the last."""
    is_over = world.slot == rules.num_slots
    return world.period * rules.num_slots + namespace(world.slot).where(is_over, world.slot - 1, world.slot)


def true_gain(rules: Rules, world: World) -> Array:
    """(..., K) That of the slot to be played."""
    return entry(world.episodes.gains, clock(rules, world))


def entry(values: Array, index: Array) -> Array:
    """`values[..., :, index]`, where each episode has its own index on the axis after that of the phones."""
    xp, axis = namespace(values), index.ndim + 1
    index = xp.reshape(index, (*index.shape, *[1] * (values.ndim - index.ndim)))
    shape = (*values.shape[:axis], 1, *values.shape[axis + 1 :])
    return xp.squeeze(xp.take_along_axis(values, xp.broadcast_to(index, shape), axis=axis), axis=axis)


def _where(condition: Array, chosen: World, other: World) -> World:
    xp, by_candidate = namespace(condition), condition[..., None, None]
    return World(
        other.episodes,
        xp.where(by_candidate, chosen.remaining, other.remaining),
        xp.where(by_candidate, chosen.probabilities, other.probabilities),
        xp.where(condition, chosen.slot, other.slot),
        xp.where(condition, chosen.period, other.period),
    )
