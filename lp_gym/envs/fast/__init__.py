"""The rules, the view, the price of shared air and uniform numbers once more, compiled for NumPy.

Nothing is decided here. A property test holds this package equal to `rules.py`, `view.py` and `prices/airtime.py`, so
read those. The functions here leave their arguments as they are; an environment holds a `Game`, which works in place.
"""

from typing import NamedTuple

from lp_gym.envs.fast.airtime import quickened
from lp_gym.envs.fast.game import Game
from lp_gym.envs.rules import Outcome, Rules, World
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.episodes import Episodes
from lp_gym.model.prices import Price, price_for
from lp_gym.model.scenario import Scenario

__all__ = ["Game", "Step", "begin", "look", "opened", "quick_price", "step"]


class Step(NamedTuple):
    """Where B episodes stand, what the slot before did, and what the policy now sees."""

    world: World
    outcome: Outcome
    observations: Floats32

    @classmethod
    def of(cls, game: Game) -> "Step":
        return cls(game.world, game.outcome, game.observations)


def begin(rules: Rules, episodes: Episodes) -> Step:
    """`rules.begin`, and `view.observe`."""
    return Step.of(Game(rules, episodes.count).begin(episodes))


def opened(rules: Rules, episodes: Episodes) -> World:
    """`rules.begin` alone."""
    return Game(rules, episodes.count).begin(episodes).world


def look(rules: Rules, world: World) -> Step:
    """`view.observe`. No time passes, so nothing is sent."""
    return Step.of(Game(rules, len(world.slot)).put(world).look())


def step(rules: Rules, world: World, actions: Floats) -> Step:
    """`rules.step`, and `view.observe`. The actions are (B, K × L), and free of NaN."""
    return Step.of(Game(rules, len(world.slot)).put(world).play(actions))


def quick_price(scenario: Scenario) -> Price:
    """`price_for`, for arrays of (B, K) in NumPy."""
    return quickened(price_for(scenario))
