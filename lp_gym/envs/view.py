"""What a policy is shown of a world. `Spaces.decode` leads back from an observation to the state."""

import numpy as np

from lp_gym.envs.rules import Rules, World, clock, entry
from lp_gym.envs.spaces import MAX_OBSERVED_GAIN
from lp_gym.envs.state import State
from lp_gym.model.libraries import Array, at_most, like, namespace


def shown_gains(rules: Rules, world: World) -> Array:
    """(..., K, H + 1) The gains that the phones are shown: H earlier ones, and last that of the slot to be played."""
    xp, episodes, now = namespace(world.remaining), world.episodes, clock(rules, world)
    # Under a delay the history is one gain longer than H, which moves all that is shown back by a slot.
    gains = xp.concat([episodes.history, episodes.gains], axis=-1) if episodes.history.shape[-1] else episodes.gains
    if episodes.noise.shape[-1]:
        gains = gains[..., : episodes.noise.shape[-1]] * episodes.noise
    return xp.stack([entry(gains, now + each) for each in range(rules.spaces.gain_history + 1)], axis=-1)


def observe(rules: Rules, world: World) -> Array:
    """(..., K × the size of a phone's) The phones' observations, end to end."""
    xp, spaces, remaining = namespace(world.remaining), rules.spaces, world.remaining
    gains = at_most(shown_gains(rules, world), MAX_OBSERVED_GAIN)
    elapsed = xp.astype(world.slot, remaining.dtype) / rules.num_slots
    parts = [
        remaining * like(remaining, spaces.per_bit[:, None]),
        elapsed[..., None, None],
        gains[..., -1:],
        world.probabilities,
        entry(world.episodes.context, world.period),
        gains[..., :-1],
        like(remaining, spaces.trait_table),
    ]
    phones = xp.concat([xp.broadcast_to(part, (*remaining.shape[:-1], part.shape[-1])) for part in parts], axis=-1)
    return xp.astype(xp.reshape(phones, (*remaining.shape[:-2], spaces.observation_size)), xp.float32)


def state_of(rules: Rules, world: World) -> State:
    """What the observations of B episodes in NumPy show, without their rounding, in a row for each phone."""
    spaces = rules.spaces
    gains = shown_gains(rules, world).reshape(-1, spaces.gain_history + 1)
    remaining, probabilities = (each.reshape(-1, spaces.num_candidates) for each in world[1:3])
    return State(remaining, probabilities, np.repeat(world.slot, spaces.num_phones), gains[:, -1].copy(), gains[:, :-1])
